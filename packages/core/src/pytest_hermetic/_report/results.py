"""What a run found out about each test, gathered in one place."""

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
    """Those of them that showed only from a cold start."""
    unconfirmed: NotRequired[str]
    """The kind of reason for which it has lost its size."""


class Traits(TypedDict):
    """What the advice must know of a test, beside its suggestion."""

    has_own_size: bool
    wider_fixtures: Sequence[str]
    duration: float
    """As its time limit counts it."""


_NO_TRAITS = Traits(has_own_size=False, wider_fixtures=(), duration=0.0)


class Payload(TypedDict, total=False):
    """What rides on a test report, so that workers need share nothing with the controller."""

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
    """Whether no cache in its process could hide from it what that size does not allow."""
    how_to_size: str


class Result:
    __slots__ = (
        "duration",
        "how_to_size",
        "is_cold_as_medium",
        "nodeid",
        "outcome",
        "size",
        "suggestion",
        "traits",
        "violations",
    )

    def __init__(self, nodeid: str, size: str | None) -> None:
        self.nodeid, self.size = nodeid, size
        self.outcome = "interrupted"
        self.duration = 0.0
        self.violations: Sequence[Violation] = ()
        self.suggestion: Suggestion | None = None
        self.traits = _NO_TRAITS
        self.how_to_size, self.is_cold_as_medium = BY_MARKER, False


class Results:
    def __init__(self) -> None:
        self.by_nodeid: dict[str, Result] = {}
        self.notices: set[str] = set()
        self._findings: dict[tuple[str, str], Finding] = {}
        self.exceeded: set[str] = set()
        self.servers: set[tuple[str, str]] = set()
        """Each source outside tests that reached one, with what it did."""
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
        """Return the tests from which a cache may have hidden what their size does not allow."""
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
            result = self.by_nodeid[nodeid] = Result(nodeid, payload.get("size"))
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
