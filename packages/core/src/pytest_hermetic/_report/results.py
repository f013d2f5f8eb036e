"""What a run found out about each test, gathered in one place."""

from collections.abc import Iterator, Sequence
from typing import NotRequired, TypedDict

from pytest_hermetic._rule.errors import BY_MARKER
from pytest_hermetic._violation.violation import Violation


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
    particulars: NotRequired[str]
    """That reason's own words: a fixture's name, a place or an error."""


class Fixture(TypedDict):
    """One of wider scope that has used a resource, or is slow."""

    exceeded: list[str]
    """The sizes that its set-up did not keep to."""
    seconds: float
    of_session: bool


class Lasting(TypedDict):
    """A wider fixture's set-up or teardown that it may be unsafe to repeat."""

    fixture: str
    is_teardown: bool
    only_looks: bool
    may_reach_data: bool
    reads_selection: bool
    changed: list[str]
    """The files that changed meanwhile."""


class Payload(TypedDict, total=False):
    """What rides on a test report, so that workers need share nothing with the controller."""

    size: str | None
    violations: list[Violation]
    suggestion: Suggestion
    notices: list[str]
    deselected: bool
    exceeded: list[str]
    """The sizes that the test, or one of its wider fixtures, did not keep to."""
    fixtures: dict[str, Fixture]
    is_cold_as_medium: bool
    """Whether no cache in its process could hide from it what that size does not allow."""
    how_to_size: str
    wider_fixtures: list[str]
    lasting: list[Lasting]
    beginnings: list[str]
    """The project's code that may set data aside as the run begins."""
    must_begin_once: bool
    """Whether that code has used a program, a database or a server."""
    held_open: list[str]
    """The older files that were open for reading and writing before any test."""


class Result:
    __slots__ = (
        "duration",
        "fixtures",
        "how_to_size",
        "is_cold_as_medium",
        "nodeid",
        "outcome",
        "size",
        "suggestion",
        "violations",
        "wider_fixtures",
    )

    def __init__(self, nodeid: str, size: str | None) -> None:
        self.nodeid, self.size = nodeid, size
        self.outcome = "interrupted"
        self.duration = 0.0
        self.violations: Sequence[Violation] = ()
        self.suggestion: Suggestion | None = None
        self.fixtures: Sequence[str] = ()
        self.wider_fixtures: Sequence[str] = ()
        self.how_to_size, self.is_cold_as_medium = BY_MARKER, False


class Results:
    def __init__(self) -> None:
        self.by_nodeid: dict[str, Result] = {}
        self.notices: set[str] = set()
        self.exceeded: set[str] = set()
        self.charged: set[str] = set()
        """While suggesting: the actions of all tests, even of those that failed."""
        self.fixtures: dict[str, Fixture] = {}
        self.slowest_fixtures = 0.0
        """The seconds of the longest set-up or teardown."""
        self.lasting: list[Lasting] = []
        self.beginnings: set[str] = set()
        self.held_open: set[str] = set()
        self.must_begin_once = False
        self.deselected = False
        self.interrupted = False

    def __iter__(self) -> Iterator[Result]:
        return iter(self.by_nodeid.values())

    def __len__(self) -> int:
        return len(self.by_nodeid)

    def is_in_doubt(self, result: Result) -> bool:
        """Whether a cache may have hidden what the suggested size does not allow."""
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
        if duration > self.slowest_fixtures and phase != "call":
            self.slowest_fixtures = duration
        if outcome is not None and result.outcome not in ("failed", "error"):
            result.outcome = outcome
        if payload:
            if "violations" in payload:  # A plugin that retries may send one report twice.
                new = (each for each in payload["violations"] if each not in result.violations)
                result.violations = [*result.violations, *new]
            if "suggestion" in payload:
                result.suggestion = payload["suggestion"]
                self.charged.update(*(each["examples"] for each in result.suggestion["causes"]))
                result.is_cold_as_medium = payload.get("is_cold_as_medium", False)
            if "exceeded" in payload:
                self.exceeded.update(payload["exceeded"])
            if "fixtures" in payload:
                result.fixtures = sorted(payload["fixtures"])
                self.fixtures.update(payload["fixtures"])
            if "wider_fixtures" in payload:
                result.wider_fixtures = payload["wider_fixtures"]
                self.lasting += payload["lasting"]
                self.beginnings.update(payload["beginnings"])
                self.must_begin_once |= payload["must_begin_once"]
                self.held_open.update(payload["held_open"])
            if "how_to_size" in payload:
                result.how_to_size = payload["how_to_size"]
            if "notices" in payload:
                self.notices.update(payload["notices"])
            if payload.get("deselected"):
                self.deselected = True
        return result
