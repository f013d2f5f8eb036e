"""The lines of the "hermetic" section at the end of a run.

Each public function gives one block of it. A thousand violations often come from a few lines of
code, so they are grouped by place. A block shows its first few rows, unless `everything` is set, as
it is by `-v`.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

from pytest_hermetic._model.sizes import SIZES
from pytest_hermetic._model.text import counted, printable, shortened
from pytest_hermetic._report.pyramid import Pyramid
from pytest_hermetic._report.results import Result
from pytest_hermetic._violation.violation import Finding, Violation, place_of, place_of_finding

_TOP = 10
_WARNING_LINES = 3

Found = Sequence[tuple[str, Violation]]
"""Violations, each with the node id of its test."""


class Line:
    def __init__(self, text: str, style: str = "") -> None:
        """`style` is one of pytest's markup names, such as "red"."""
        self.text = text
        self.style = style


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
    yield from _places(found, width, everything)
    if not refused:
        yield Line("")
        yield Line("Run with --hermetic=strict to see how to mend each one.")


def outside_tests(findings: Sequence[Finding], everything: bool) -> Iterator[Line]:
    if not findings:
        return
    has_refused = any(finding["refused"] for finding in findings)
    title = f"Outside tests, the run tried to reach {counted(len(findings), 'destination')}"
    if has_refused:
        yield Line(f"{title}, and so it fails:", "red")
    else:
        yield Line(f"{title}:", "yellow")
    most = None if everything else _TOP
    shown = sorted(findings, key=lambda each: not each["refused"])[:most]
    for finding in shown:
        refused = " (refused)" if finding["refused"] else ""
        yield Line(f"  {finding['resource']}: {finding['detail']}{refused}")
        yield Line(f"    from {place_of_finding(finding)}", "light")
    yield from more(len(findings), most)
    for remedy in dict.fromkeys(remedy for finding in shown for remedy in finding["remedies"]):
        yield Line(f"  {remedy}")


def pyramid(shape: Pyramid, title: str, has_targets: bool) -> Iterator[Line]:
    yield Line(f"{title} of {counted(shape.total, 'test')}:", "bold")
    yield from map(Line, shape.chart(has_targets))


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


def _tally(found: Found, noun: str) -> str:
    return f"{counted(len(found), noun)} in {counted(_tests_in(found), 'test')}"


def _tests_in(found: Found) -> int:
    return len({nodeid for nodeid, _ in found})


def _ranked(found: Found, name: Callable[[Violation], str]) -> list[tuple[str, Found]]:
    groups: dict[str, list[tuple[str, Violation]]] = defaultdict(list)
    for nodeid, violation in found:
        groups[name(violation)].append((nodeid, violation))
    return sorted(groups.items(), key=lambda group: (-_tests_in(group[1]), group[0]))


def _places(found: Found, width: int, everything: bool) -> Iterator[Line]:
    places = _ranked(found, place_of)
    column = len(counted(max(_tests_in(places[0][1]), 2), "test"))
    for place, group in places if everything else places[:_TOP]:
        yield Line(f"  {counted(_tests_in(group), 'test'):<{column}}  {place}")
        times: Counter[str] = Counter()
        examples: dict[str, str] = {}
        for _, violation in group:
            times[violation["resource"]] += violation["count"]
            examples.setdefault(violation["resource"], violation["detail"])
        for resource, example in examples.items():
            others = f" (+{times[resource] - 1:,} more)" if times[resource] > 1 else ""
            start = f"    {' ' * column}{resource}: "
            room = max(width - len(start + others), 30)
            yield Line(
                start + (example if everything else shortened(example, room)) + others, "light"
            )
    yield from more(len(places), None if everything else _TOP)


def more(total: int, most: int | None) -> Iterable[Line]:
    if most is not None and total > most:
        yield Line(f"  ... and {total - most:,} more; -v lists them all")
