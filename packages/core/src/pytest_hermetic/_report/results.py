"""What a run has found out about its tests, gathered for the summary and the reports.

A test may run in an xdist worker, which shares no memory with the controller. So all that is known
of it travels on pytest's reports, as a `Payload`. `Results` puts the payloads of each test's phases
together.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NotRequired, TypedDict

from pytest_hermetic._rule.errors import BY_MARKER
from pytest_hermetic._violation.violation import Finding, Violation


class Suggestion(TypedDict):
    size: str | None
    """None if no size would pass."""
    reason: str
    causes: list[Violation]
    """What keeps the test from being small."""
    cached: NotRequired[list[Violation]]
    """Those of the causes that showed only when the test was run again, with no cache filled."""
    unconfirmed: NotRequired[str]
    """If confirming has taken its size away: the kind of reason, from `UNCONFIRMED`."""


class Traits(TypedDict):
    """What the advice must know of a test, beside its suggestion."""

    has_own_size: bool
    wider_fixtures: Sequence[str]
    duration: float
    """The seconds that count against its time limit."""


class Payload(TypedDict, total=False):
    size: str | None
    violations: list[Violation]
    suggestion: Suggestion
    traits: Traits
    servers: list[tuple[str, str]]
    notices: list[str]
    findings: list[Finding]
    deselected: bool
    exceeded: list[str]
    """The sizes that the test, or a wider fixture, did not keep to."""
    is_cold_as_medium: bool
    """Whether nothing before it in its process did more than a medium test may."""
    how_to_size: str


class Result:
    outcome = "interrupted"
    duration = 0.0
    violations: Sequence[Violation] = ()
    suggestion: Suggestion | None = None
    traits = Traits(has_own_size=False, wider_fixtures=(), duration=0.0)
    how_to_size = BY_MARKER
    is_cold_as_medium = False

    def __init__(self, nodeid: str, size: str | None) -> None:
        self.nodeid = nodeid
        self.size = size


class Results:
    def __init__(self) -> None:
        self.by_nodeid: dict[str, Result] = {}
        self.notices: set[str] = set()
        self._findings: dict[tuple[str, str], Finding] = {}
        self.exceeded: set[str] = set()
        self.servers: set[tuple[str, str]] = set()
        """Each import, hook or wider fixture that reached a server, with what it did."""
        self.deselected = False
        self.interrupted = False

    def __iter__(self) -> Iterator[Result]:
        return iter(self.by_nodeid.values())

    def __len__(self) -> int:
        return len(self.by_nodeid)

    def add_findings(self, findings: Iterable[Finding]) -> None:
        """Keep the first for each destination, unless a later one was refused and it was not."""
        for finding in findings:
            key = finding["resource"], finding["destination"]
            if key not in self._findings or finding["refused"] > self._findings[key]["refused"]:
                self._findings[key] = finding

    def findings(self) -> list[Finding]:
        return [self._findings[key] for key in sorted(self._findings)]

    def in_doubt(self) -> list[Result]:
        """Return the tests whose suggested size may rest on a cache, and must be confirmed."""
        return [result for result in self if self._is_in_doubt(result)]

    def _is_in_doubt(self, result: Result) -> bool:
        size = result.suggestion and result.suggestion["size"]
        return size in self.exceeded and not (size == "medium" and result.is_cold_as_medium)

    def in_order(self) -> list[Result]:
        """By node id, so that a report doesn't depend on how the tests were shared out."""
        return sorted(self, key=lambda result: result.nodeid)

    def add(
        self, nodeid: str, phase: str, outcome: str | None, duration: float, payload: Payload
    ) -> Result:
        """Take in one phase of a test. A second set-up is a rerun, which starts afresh."""
        result = self.by_nodeid.get(nodeid)
        if result is None or phase == "setup":
            result = Result(nodeid, payload.get("size"))
            self.by_nodeid[nodeid] = result
        result.duration += duration
        if outcome is not None and result.outcome not in ("failed", "error"):
            result.outcome = outcome
        if payload:
            if "violations" in payload:  # A plugin that retries may send one report twice.
                new = (each for each in payload["violations"] if each not in result.violations)
                result.violations = [*result.violations, *new]
            if "suggestion" in payload:
                result.suggestion = payload["suggestion"]
                result.traits = payload["traits"]
                self.servers.update((source, detail) for source, detail in payload["servers"])
                result.is_cold_as_medium = payload.get("is_cold_as_medium", False)
            if "exceeded" in payload:
                self.exceeded.update(payload["exceeded"])
            if "how_to_size" in payload:
                result.how_to_size = payload["how_to_size"]
            if "notices" in payload:
                self.notices.update(payload["notices"])
            if "findings" in payload:
                self.add_findings(payload["findings"])
            if payload.get("deselected"):
                self.deselected = True
        return result
