"""A test may send many reports, for its phases, retries and subtests. Apply needs one outcome."""

import enum
from collections.abc import Collection

import pytest


class Outcome(enum.Enum):
    """The value completes a sentence about the test."""

    PASSED = "passed"
    XFAILED = "xfailed"
    SKIPPED = "was skipped"
    FAILED = "failed"
    NOT_RUN = "did not run"
    UNCONFIRMED = "was not confirmed from a cold start"


class Outcomes:
    def __init__(self) -> None:
        self._seen: dict[str, set[Outcome]] = {}
        self._finished: set[str] = set()
        self.unconfirmed: Collection[str] = ()

    def add(self, report: pytest.TestReport) -> None:
        seen = self._seen.setdefault(report.nodeid, set())
        if report.failed:
            seen.add(Outcome.FAILED)
        elif hasattr(report, "context"):
            # A subtest: skipping one does not skip the test.
            return
        elif report.skipped:
            seen.add(Outcome.XFAILED if hasattr(report, "wasxfail") else Outcome.SKIPPED)
        elif report.passed and report.when == "call":
            seen.add(Outcome.PASSED)
        if report.when == "teardown":
            self._finished.add(report.nodeid)

    def of(self, nodeid: str) -> Outcome:
        seen = self._seen.get(nodeid, set())
        if Outcome.FAILED in seen:
            return Outcome.FAILED
        if nodeid in self.unconfirmed:
            return Outcome.UNCONFIRMED
        ended = (outcome for outcome in Outcome if outcome in seen and nodeid in self._finished)
        return next(ended, Outcome.NOT_RUN)
