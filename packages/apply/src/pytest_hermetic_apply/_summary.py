"""When apply ends, it tells the user what it changed, and which tests it left and why."""

import difflib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from pytest_hermetic import TestSize
from pytest_hermetic_apply._outcomes import Outcome

_NAMES_SHOWN = 3
_LISTS_SHOWN = 5
_UNCHECKED = "Sized by the settings but not checked, because"


@dataclass
class Result:
    #: The number of markers in each changed file.
    files: dict[str, int] = field(default_factory=dict)
    diff: list[str] = field(default_factory=list)
    sized: Counter[TestSize] = field(default_factory=Counter)
    #: How many of the sized tests were skipped, and so had no suggestion.
    skipped: int = 0
    already_sized: int = 0
    left_alone: dict[str, str] = field(default_factory=dict)
    #: Tests that passed and stay unsized, by the reason, each with the number of its runs.
    unsized: dict[str, Counter[str]] = field(default_factory=dict)
    too_small: dict[str, Counter[str]] = field(default_factory=dict)
    not_passed: dict[Outcome, Counter[str]] = field(default_factory=dict)
    #: Those that did not pass, and have a size from the settings that may not fit them.
    by_settings: dict[Outcome, Counter[str]] = field(default_factory=dict)
    #: The file of pytest's settings, if the size markers were added to it.
    registered_in: str = ""
    #: If they could not be: what to do, and the lines to do it with.
    to_register: tuple[str, list[str]] | None = None

    def add_diff(self, old: Sequence[str], new: Sequence[str], name: str) -> None:
        for line in difflib.unified_diff(old, new, f"a/{name}", f"b/{name}"):
            self.diff.append(line.rstrip("\r\n"))
            if not line.endswith(("\r", "\n")):
                self.diff.append(r"\ No newline at end of file")


def describe(result: Result, *, written: bool, verbose: bool) -> Iterator[str]:
    if result.files:
        sizes = ", ".join(f"{result.sized[size]} {size}" for size in TestSize if result.sized[size])
        yield (
            f"{'Sized' if written else 'Would size'} {_count(result.sized.total(), 'test')} "
            f"({sizes}) with {_count(sum(result.files.values()), 'marker')} "
            f"in {_count(len(result.files), 'file')}."
        )
        if result.skipped:
            yield f"That counts {_count(result.skipped, 'skipped run')} of functions that passed."
        if verbose:
            yield from (f"  {name}: {_count(n, 'marker')}" for name, n in result.files.items())
    else:
        yield "No markers to write."
    if result.registered_in:
        verb = "Registered" if written else "Would register"
        yield f"{verb} the size markers in {result.registered_in}, for runs without the plugin."
    if result.to_register:
        advice, lines = result.to_register
        yield f"For runs without the plugin, {advice}:"
        yield from lines
    if result.already_sized:
        yield f"{_count(result.already_sized, 'test')} already had a size."
    for name, reason in result.left_alone.items():
        yield f"Left alone: {name} {reason}."
    if result.left_alone:
        yield "Where a file cannot be edited, the sizes setting can size its tests."
    lists = {
        **{f"Passed but not sized, because {why}": it for why, it in result.unsized.items()},
        **{f"Still too small, because {why}": it for why, it in result.too_small.items()},
        **{f"Not sized, because it {how.value}": it for how, it in result.not_passed.items()},
        **{f"{_UNCHECKED} it {how.value}": it for how, it in result.by_settings.items()},
    }
    shown = list(lists.items())[: None if verbose else _LISTS_SHOWN]
    for title, tests in shown:
        if verbose or len(tests) <= _NAMES_SHOWN:
            yield f"{title}:"
            for name, runs in tests.items():
                yield f"  {name}" if runs == 1 else f"  {name} ({runs} runs)"
        else:
            yield f"{title}: {_count(tests.total(), 'test')}, which -v names."
    if len(lists) > len(shown):
        yield f"-v gives {_count(len(lists) - len(shown), 'more reason')}."


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
