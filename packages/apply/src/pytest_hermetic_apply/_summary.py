"""What apply did, and how the terminal says it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from pytest_hermetic import TestSize
from pytest_hermetic_apply._outcomes import Outcome

_NAMES_SHOWN = 3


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
    #: The file of pytest's settings, if the size markers were added to it.
    registered_in: str = ""
    #: If they could not be: what to do, and the lines to do it with.
    to_register: tuple[str, list[str]] | None = None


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
    for reason, tests in result.unsized.items():
        yield f"Passed but not sized, because {reason}:"
        yield from _names(tests, verbose)
    for reason, tests in result.too_small.items():
        yield f"Still too small, because {reason}:"
        yield from _names(tests, verbose)
    for outcome, tests in result.not_passed.items():
        yield f"Not sized, because it {outcome.value}:"
        yield from _names(tests, verbose)


def _names(tests: Counter[str], verbose: bool) -> Iterator[str]:
    limit = len(tests) if verbose else _NAMES_SHOWN
    for name, runs in list(tests.items())[:limit]:
        yield f"  {name}" if runs == 1 else f"  {name} ({runs} runs)"
    if len(tests) > limit:
        yield f"  and {len(tests) - limit} more (-v names them all)"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
