"""The lines that `--hermetic-suggest` prints: what to size, and what to change first.

Each public function gives one block of the summary. A block shows its first few rows, unless
`everything` is set, as it is by `-v`.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

from pytest_hermetic._model.sizes import TestSize
from pytest_hermetic._model.text import counted, printable, shortened
from pytest_hermetic._report.next_steps import (
    FIXTURE,
    Step,
    causes_by_change,
    changes_for,
    left_over,
    next_steps,
)
from pytest_hermetic._report.results import Result
from pytest_hermetic._report.suggestions import HEADROOM, UNCONFIRMED, Cache
from pytest_hermetic._report.terminal import Line, more
from pytest_hermetic._rule.errors import BY_MARKER
from pytest_hermetic._violation.violation import Violation, place_and_library_of, place_of

_TOP = 3
_WARM = "Warm it in an autouse session fixture, and its tests can be small. They then share it."
_FOR_A_FIXTURE = (
    "Give it only to tests that need it, fake it, or widen its scope (tests then share its state)."
)
_REPLACE = (
    "On a fresh machine it may reach another host. Fill it from a fake, or from your own copy."
)
IMPOSSIBLE = "No size would pass"
TOO_SMALL = "Marked too small"
TOO_BIG = "Could be smaller"
UNSIZED = "Not sized yet"


def tests_to_size(
    results: Sequence[Result], is_applying: bool, is_resizing: bool, everything: bool
) -> Iterator[Line]:
    """List the tests whose size is missing or wrong, apart from those that apply has dealt with."""
    groups: dict[str, list[tuple[Result, str]]] = defaultdict(list)
    # The runs of a parametrized function share a marker, and one of them may need its size.
    needed = {
        (result.nodeid.partition("[")[0], result.suggestion["size"])
        for result in results
        if result.suggestion
    }
    for result in results:
        is_dealt_with = is_resizing or (is_applying and not result.traits["has_own_size"])
        if result.suggestion and not (is_dealt_with and result.suggestion["size"]):
            group = result.suggestion.get("unconfirmed")
            group = group or _group(result.size, result.suggestion["size"])
            if group != TOO_BIG or (result.nodeid.partition("[")[0], result.size) not in needed:
                groups[group].append((result, result.suggestion["reason"]))
    of_file = _sizes_of_files(results)
    kinds = [each for each in UNCONFIRMED if groups[each]]
    for group in (IMPOSSIBLE, TOO_SMALL, TOO_BIG, UNSIZED, *kinds):
        tests = sorted(groups[group], key=lambda test: test[1].startswith("small"))
        if not tests:
            continue
        if is_applying and not everything and group in (TOO_SMALL, TOO_BIG):
            yield Line(f"{group} ({len(tests):,}): --hermetic-resize corrects their markers.")
            continue
        if group not in kinds:
            yield Line(f"{group} ({len(tests):,}):", "bold")
        elif group == kinds[0]:
            total = sum(len(groups[each]) for each in kinds)
            yield Line(f"Not confirmed from a cold start ({total:,}):", "bold")
        most = None if everything else _how_many(len(tests), is_applying)
        for result, reason in tests[:most]:
            now = f" (now {result.size})" if result.size else ""
            yield Line(f"  {printable(result.nodeid)}{now}")
            yield Line(f"    {reason}")
            size = of_file.get(result.how_to_size)
            if size:
                yield Line(f"    {result.how_to_size.replace('{size}', size)}.")
        yield from more(len(tests), most)
        if group in UNCONFIRMED:
            yield Line(f"  {UNCONFIRMED[group][1]}", "yellow")


def _how_many(total: int, is_applying: bool) -> int:
    """A short list is shown whole, since cutting it would save hardly a line."""
    if is_applying:
        return total if total <= _TOP else 1
    return total if total <= 2 * _TOP else _TOP


def _group(now: str | None, suggested: str | None) -> str:
    if suggested is None:
        return IMPOSSIBLE
    if now is None:
        return UNSIZED
    if now == suggested:
        return ""
    return TOO_SMALL if TestSize(now).rank < TestSize(suggested).rank else TOO_BIG


def _sizes_of_files(results: Sequence[Result]) -> dict[str, TestSize]:
    """Tests that take no marker share their file's size. If one has none, the file has none."""
    needed: dict[str, list[str]] = defaultdict(list)
    for result in results:
        if result.suggestion is not None and result.how_to_size != BY_MARKER:
            needed[result.how_to_size].append(result.suggestion["size"] or "")
    return {
        file: max(map(TestSize, sizes), key=lambda each: each.rank)
        for file, sizes in needed.items()
        if all(sizes)
    }


def steps(
    results: Sequence[Result], small_limit: float, width: int, everything: bool
) -> Iterator[Line]:
    """List the changes that would make most tests small, and then what holds back the others."""
    most = None if everything else _TOP
    best = list(islice(next_steps(results), most))
    others = left_over(results, best)[: None if everything else _TOP - len(best)]
    if best or others:
        yield Line("Next steps, by the tests that each would make small:", "bold")
    told: set[str] = set()
    for number, step in enumerate(best, 1):
        yield Line(f"  {number}. {_promise(step, small_limit)}")
        causes = causes_by_change(step.freed)
        for change in step.changes:
            yield from _what_it_does(causes[change], width, everything)
            remedy = _remedy(change, causes[change], step.freed)
            if remedy and remedy not in told:
                told.add(remedy)
                yield Line(f"     {printable(remedy)}")
        if everything:
            for result in step.freed:
                yield Line(f"     frees {printable(result.nodeid)}", "light")
    causes = causes_by_change(results) if others else {}
    for change, tests in others:
        yield Line(f"  -  Among other causes, {change} holds back {counted(tests, 'test')}.")
        yield from _what_it_does(causes[change], width, everything)


def _promise(step: Step, small_limit: float) -> str:
    text = f"Change {' and '.join(step.changes)}: frees {counted(len(step.freed), 'test')}"
    if step.needs_earlier:
        text += ", with the steps above"
    slow = sum(result.traits["duration"] * HEADROOM > small_limit for result in step.freed)
    if slow:
        text += f" ({slow:,} must also get faster)"
    return f"{text}."


def _what_it_does(causes: Sequence[Violation], width: int, everything: bool) -> Iterator[Line]:
    """Show the place at which each resource is used most."""
    places = Counter((cause["resource"], place_of(cause)) for cause in causes)
    examples = {(cause["resource"], place_of(cause)): cause for cause in reversed(causes)}
    resources = set()
    for (resource, place), _ in places.most_common():
        if everything or resource not in resources:
            resources.add(resource)
            cause = examples[resource, place]
            start = f"     {place}: " if cause["function"] else "     "
            room = max(width - len(start), 40)
            detail = cause["detail"] if everything else shortened(cause["detail"], room)
            yield Line(start + detail, "light")


def _remedy(change: str, causes: Sequence[Violation], freed: Sequence[Result]) -> str:
    suggestions = (result.suggestion for result in freed if result.suggestion)
    cached = [cause for each in suggestions for cause in each.get("cached", ())]
    if any(change in changes_for(cause) for cause in cached if cause["allowed_in"]):  # No leaks.
        return "It fills a cache: see the caches below."
    if change.startswith(FIXTURE):
        return _FOR_A_FIXTURE
    remedies = Counter(remedy for cause in causes for remedy in cause.get("remedies", ())[:1])
    return max(remedies, key=remedies.__getitem__, default="")


def caches(found: Sequence[Cache], everything: bool) -> Iterator[Line]:
    if found:
        yield Line("Caches, which only the first test to need them fills:", "bold")
    most = None if everything else _TOP
    for cause, tests, may_be_warmed in found[:most]:
        size = "small" if "medium" in cause["allowed_in"] else "small or medium"
        yield Line(f"  {place_and_library_of(cause)}: {cause['detail']}")
        yield Line(f"    keeps {counted(tests, 'later test')} from being {size}")
        yield Line(f"    {_WARM if may_be_warmed else _REPLACE}")
    yield from more(len(found), most)


def servers(
    results: Sequence[Result], reached: Collection[tuple[str, str]], everything: bool
) -> Iterator[Line]:
    """Warn that small tests need a server, which an import, a hook or a wider fixture reaches.

    `reached` holds each such source, with what it did.
    """
    small = [each for each in results if each.suggestion and each.suggestion["size"] == "small"]
    with_fixture = Counter(name for result in small for name in result.traits["wider_fixtures"])
    rows = []
    for source, detail in sorted(reached):
        fixture = source.removeprefix(FIXTURE)
        tests = len(small) if fixture == source else with_fixture[fixture]
        if tests:
            rows.append((tests, f"  {counted(tests, 'test')}: {source} tried to {detail}"))
    if rows:
        yield Line("Small tests stand on a server, so `pytest -m small` needs it too:", "yellow")
    most = None if everything else _TOP
    yield from (Line(text) for _, text in sorted(rows, key=lambda row: -row[0])[:most])
    yield from more(len(rows), most)
