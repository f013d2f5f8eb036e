"""The lines of the terminal summary."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from pytest_hermetic._model.sizes import SIZES, TestSize
from pytest_hermetic._model.text import counted, printable, shortened
from pytest_hermetic._report.pyramid import Pyramid
from pytest_hermetic._report.results import Result
from pytest_hermetic._report.suggestions import UNCONFIRMED, Cache
from pytest_hermetic._rule.errors import BY_MARKER
from pytest_hermetic._violation.violation import Finding, Violation, origin_of, place_of, source_of

_TOP = 10
_WARNING_LINES = 3
_WARM = "Warm it in an autouse session fixture, and its tests can be small."
_REPLACE = (
    "On a fresh machine it may reach another host. Fill it from a fake, or from your own copy."
)

Found = Sequence[tuple[str, Violation]]


class Line(NamedTuple):
    text: str
    style: str = ""
    """One of pytest's markup names."""


def warning_text(size: str | None, warned: Sequence[Violation]) -> str:
    """Describe an offending test for pytest's warnings summary."""
    broken = f"{size} test breaks the rules of its size"
    if size is None:
        broken = "test needs a size" if warned[0]["resource"] == "size" else "test breaks a rule"
    lines = [f"this {broken}"]
    for violation in warned[:_WARNING_LINES]:
        repeats = f" ({violation['count']:,} times)" if violation["count"] > 1 else ""
        lines.append(f"  {violation['resource']}: {violation['detail']}{repeats}")
        lines.append(f"    from {place_of(violation)}")
    if len(warned) > _WARNING_LINES:
        lines.append(f"  and from {counted(len(warned) - _WARNING_LINES, 'more place')}")
    return "\n".join(lines)


def violations(
    results: Sequence[Result], width: int, everything: bool, has_findings: bool
) -> Iterator[Line]:
    found = [(result.nodeid, each) for result in results for each in result.violations]
    if not found:
        if has_findings:
            yield Line("The tests keep to their sizes, but see what was done outside them, below.")
        else:
            yield Line("No violations.", "green")
        return
    refused = any(violation["refused"] for _, violation in found)
    yield Line(f"{_tally(found, 'violation')}:", "red" if refused else "yellow")
    for resource, group in _ranked(found, lambda violation: violation["resource"]):
        yield Line(f"  {resource:<11} {_tally(group, 'violation')}")
    yield Line("")
    yield Line("Where they come from:", "bold")
    yield from _places(found, place_of, width, everything)
    if not refused:
        yield Line("")
        yield Line("Run with --hermetic=strict to see how to mend each one.")


def outside_tests(findings: Sequence[Finding], everything: bool) -> Iterator[Line]:
    if not findings:
        return
    has_refused = any(finding["refused"] for finding in findings)
    title = f"Outside tests, the run tried to reach {counted(len(findings), 'destination')}"
    yield Line(f"{title}, and so it fails:", "red") if has_refused else Line(f"{title}:", "yellow")
    shown = sorted(findings, key=lambda each: not each["refused"])[: None if everything else _TOP]
    for finding in shown:
        refused = " (refused)" if finding["refused"] else ""
        yield Line(f"  {finding['resource']}: {finding['detail']}{refused}")
        yield Line(f"    from {origin_of(finding)}", "light")
    yield from _more(len(findings), everything)
    for remedy in dict.fromkeys(remedy for finding in shown for remedy in finding["remedies"]):
        yield Line(f"  {remedy}")


def pyramid(shape: Pyramid) -> Iterator[Line]:
    yield Line(f"Sizes of {counted(shape.total, 'test')}:", "bold")
    yield from map(Line, shape.chart())


def suggestions(
    results: Sequence[Result], shape: Pyramid, width: int, everything: bool
) -> Iterator[Line]:
    groups: dict[str, list[tuple[Result, str]]] = defaultdict(list)
    causes: list[tuple[str, Violation]] = []
    of_file = _sizes_of_files(results)
    for result in results:
        if result.suggestion is not None:
            advice = result.suggestion.get("unconfirmed")
            advice = advice or _advice(result.size, result.suggestion["size"])
            groups[advice].append((result, result.suggestion["reason"]))
            causes += ((result.nodeid, cause) for cause in result.suggestion["causes"])
    yield Line(f"Suggested sizes of {counted(shape.total, 'test')}:", "bold")
    yield from map(Line, shape.chart())
    if silent := sum(result.suggestion is None for result in results):
        yield Line(f"  No suggestion for {counted(silent, 'test')} that failed or didn't run.")
    kinds = [each for each in UNCONFIRMED if groups[each]]
    for advice in (*_ADVICE, *kinds):
        if tests := groups[advice]:
            yield Line("")
            if advice not in kinds:
                yield Line(f"{advice} ({len(tests):,}):", "bold")
            elif advice == kinds[0]:
                total = sum(len(groups[each]) for each in kinds)
                yield Line(f"Not confirmed from a cold start ({total:,}):", "bold")
            tests.sort(key=lambda test: test[1].startswith("small"))
            for result, reason in tests if everything else tests[:_TOP]:
                now = f" (now {result.size})" if result.size else ""
                yield Line(f"  {printable(result.nodeid)}{now}")
                yield Line(f"    {reason}")
                if size := of_file.get(result.how_to_size):
                    yield Line(f"    {result.how_to_size.replace('{size}', size)}.")
            yield from _more(len(tests), everything)
            if advice in UNCONFIRMED:
                yield Line(f"  {UNCONFIRMED[advice][1]}", "yellow")
    in_fixtures = [(nodeid, cause) for nodeid, cause in causes if cause["fixture"]]
    in_code = [(nodeid, cause) for nodeid, cause in causes if cause["function"]]
    in_libraries = [
        (n, c) for n, c in causes if c["library"] and not (c["fixture"] or c["function"])
    ]
    for what, found, name in (
        ("Fixtures", in_fixtures, lambda cause: cause["fixture"]),
        ("Call sites", in_code, place_of),
        ("Libraries' own set-ups", in_libraries, lambda cause: cause["library"]),
    ):
        if found:
            yield Line("")
            yield Line(f"{what} that keep most tests from being small:", "bold")
            yield from _places(found, name, width, everything)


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


def caches(found: Sequence[Cache], everything: bool) -> Iterator[Line]:
    if found:
        yield Line("Caches, which only the first test to need them fills:", "bold")
    for cause, tests, may_be_warmed in found if everything else found[:_TOP]:
        size = "small" if "medium" in cause["allowed_in"] else "small or medium"
        yield Line(f"  {source_of(cause)}: {cause['detail']}")
        yield Line(f"    keeps {counted(tests, 'later test')} from being {size}")
        yield Line(f"    {_WARM if may_be_warmed else _REPLACE}")
    yield from _more(len(found), everything)


def project_advice(results: Sequence[Result]) -> Iterator[Line]:
    found = [
        (result.nodeid, cause)
        for result in results
        if result.suggestion is not None
        for cause in result.suggestion["causes"]
        if "project_advice" in cause
    ]
    for advice, group in _ranked(found, lambda cause: cause["project_advice"]):
        yield Line(advice, "yellow")
        yield Line(
            f"  It concerns {counted(_tests_in(group), 'test')}, such as {printable(group[0][0])}."
        )


def listing(results: Sequence[Result]) -> Iterator[Line]:
    """One line for each test, with the sizes together."""
    order = {size.value: size.rank for size in SIZES}
    for result in sorted(results, key=lambda each: order.get(each.size or "", len(order))):
        facts = f"{result.size or 'unsized':<8}{result.duration:8.2f} s  {result.outcome:<8}"
        yield Line(f"  {facts} {printable(result.nodeid)}")


_ADVICE = _IMPOSSIBLE, _TOO_SMALL, _TOO_BIG, _UNSIZED = (
    "No size would pass",
    "Marked too small",
    "Could be smaller",
    "Not sized yet",
)


def _advice(now: str | None, suggested: str | None) -> str:
    if suggested is None:
        return _IMPOSSIBLE
    if now is None:
        return _UNSIZED
    if now == suggested:
        return ""
    return _TOO_SMALL if TestSize(now).rank < TestSize(suggested).rank else _TOO_BIG


def _tally(found: Found, noun: str) -> str:
    return f"{counted(len(found), noun)} in {counted(_tests_in(found), 'test')}"


def _tests_in(found: Found) -> int:
    return len({nodeid for nodeid, _ in found})


def _ranked(found: Found, name: Callable[[Violation], str]) -> list[tuple[str, Found]]:
    groups: dict[str, list[tuple[str, Violation]]] = defaultdict(list)
    for nodeid, violation in found:
        groups[name(violation)].append((nodeid, violation))
    return sorted(groups.items(), key=lambda group: (-_tests_in(group[1]), group[0]))


def _places(
    found: Found, name: Callable[[Violation], str], width: int, everything: bool
) -> Iterator[Line]:
    places = _ranked(found, name)
    column = len(counted(max(_tests_in(places[0][1]), 2), "test"))
    for place, group in places if everything else places[:_TOP]:
        yield Line(f"  {counted(_tests_in(group), 'test'):<{column}}  {place}")
        times: Counter[str] = Counter()
        examples: dict[str, str] = {}
        for _, violation in group:
            times[violation["resource"]] += violation["count"]
            examples.setdefault(violation["resource"], violation["detail"])
        for resource, example in examples.items():
            more = f" (+{times[resource] - 1:,} more)" if times[resource] > 1 else ""
            start = f"    {' ' * column}{resource}: "
            room = max(width - len(start + more), 30)
            yield Line(
                start + (example if everything else shortened(example, room)) + more, "light"
            )
    yield from _more(len(places), everything)


def _more(total: int, everything: bool) -> Iterable[Line]:
    if total > _TOP and not everything:
        yield Line(f"  ... and {total - _TOP:,} more; -v lists them all")
