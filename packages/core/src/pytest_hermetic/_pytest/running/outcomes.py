"""Making a test's record decide its outcome, and sending the record on with pytest's report.

A test may catch the error of a violation, or turn it into a skip. So after each phase, the report
is made to fail if the record says so. The violations are attached to the report as plain data, and
so reach the summary from an xdist worker too.
"""

import functools
from collections.abc import Generator
from typing import TYPE_CHECKING

import pytest

from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._guard.test import GuardedTest
from pytest_hermetic._model.sizes import TestSize
from pytest_hermetic._pytest import Plugin
from pytest_hermetic._pytest.running.phases import Phases
from pytest_hermetic._pytest.sizes.sizing import Sizing
from pytest_hermetic._report.results import Payload
from pytest_hermetic._rule.errors import BY_MARKER
from pytest_hermetic._violation.violation import Violation

if TYPE_CHECKING:
    from pytest_hermetic._pytest.running.observing import Observer

PAYLOAD = "hermetic"
"""The attribute of a test report that holds its `Payload`."""


class Outcomes(Plugin):
    """In off mode there are no `phases`, and it only passes the sizes on, for the reports."""

    def __init__(
        self, config: pytest.Config, sizing: Sizing, phases: Phases | None, guard: Guard
    ) -> None:
        self._sizing = sizing
        self._phases = phases
        self._outside = guard.outside
        self._notices = guard.notices
        self._junit = bool(config.getoption("xmlpath", None))
        self.observer: Observer | None = None
        """Only a run that suggests sizes has one."""

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        phases = self._phases
        test = None
        has_news = False
        if phases is not None and phases.test is not None and phases.item is item:
            test = phases.test
            if test.state.charged:  # This is a subtest's report. The test's own will follow.
                if report.failed and test.record.failures:
                    from pytest_hermetic._pytest.running import failures

                    failures.mask(report)
                return report
            if test.only_watched:
                _require_size(phases, test, report)
            has_news = test.has_news() or self.observer is not None
        if has_news or self._notices or self._junit or self._outside.findings:
            self._add_payload(item, call, report, test)
        elif call.when == "setup":
            opening = self._opening(item)
            if opening:
                setattr(report, PAYLOAD, opening)
        return report

    def _opening(self, item: pytest.Item) -> Payload:
        """Return what the report of a set-up says, whatever the test goes on to do."""
        sized = self._sizing.of(item)
        return _shared_opening(sized.size if sized else None, self._sizing.deselected)

    def _add_payload(
        self,
        item: pytest.Item,
        call: pytest.CallInfo[None],
        report: pytest.TestReport,
        test: GuardedTest | None,
    ) -> None:
        sized = self._sizing.of(item)
        payload = self._opening(item).copy() if call.when == "setup" else Payload()
        if test is not None:
            violations = self._decide(item, call, report, test)
            if self.observer is not None:
                if call.when == "teardown":
                    self.observer.observe(item, test, payload)
                # It was guarded as a small test. Only what its real size forbids is a violation.
                violations = [
                    each
                    for each in violations
                    if sized and (each["refused"] or sized.size not in each["allowed_in"])
                    if "is_only_a_cause" not in each
                ]
            if violations:
                payload["violations"] = violations
            if test.how_to_size != BY_MARKER:
                payload["how_to_size"] = test.how_to_size
        if self._notices:
            payload["notices"] = self._notices.copy()
            del self._notices[: len(payload["notices"])]  # a thread may have added one since
        if self._outside.findings:
            payload["findings"] = self._outside.take()
        if self._junit and sized is not None:
            found = test.record.taken if test is not None else []
            report.user_properties += _properties(sized.size.value, found)
        if payload:
            setattr(report, PAYLOAD, payload)

    def _decide(
        self,
        item: pytest.Item,
        call: pytest.CallInfo[None],
        report: pytest.TestReport,
        test: GuardedTest,
    ) -> list[Violation]:
        violations, failure = test.record.take()
        if test.earlier and call.when != "setup" and not test.record.failures:
            violations, failure = _with_earlier_refusal(test, violations)
        if failure is not None:
            from pytest_hermetic._pytest.running import failures

            refused = [each for each in violations if each["refused"]]
            failures.fail(item, call, report, failure, refused[1:])
        return violations


@functools.cache
def _shared_opening(size: TestSize | None, deselected: bool) -> Payload:
    """pytest keeps every report until the end, so the tests share these few dictionaries."""
    if size is None and not deselected:
        return Payload()
    return Payload(size=size.value if size else None, deselected=deselected)


def _require_size(phases: Phases, test: GuardedTest, report: pytest.TestReport) -> None:
    """For a test that lacks a required size, report that in place of all that it did."""
    has_run = report.when == "call" and (hasattr(report, "wasxfail") or not report.skipped)
    if report.when == "teardown":
        test.record.drop_what_a_size_allows()
    elif test.record.failures:
        pass  # It was refused what no size allows, and that is the thing to report.
    elif has_run:
        phases.require_size(test)
    else:
        test.record.take()


def _with_earlier_refusal(
    test: GuardedTest, violations: list[Violation]
) -> tuple[list[Violation], Exception | None]:
    """Fail a rerun for what an earlier attempt was refused, even if the rerun took another path."""
    from pytest_hermetic._pytest.running.failures import is_repeatable

    for record in test.earlier:
        for error in filter(is_repeatable, record.failures):
            refused = [each for each in record.so_far() if each["refused"]]
            test.record.taken += refused
            test.record.failures = (error,)
            return [*violations, *refused], error
    return violations, None


def _properties(size: str, violations: list[Violation]) -> list[tuple[str, object]]:
    return [
        ("hermetic_size", size),
        *(
            ("hermetic_violation", f"{each['resource']}: {each['detail']} ({each['location']})")
            for each in violations
            if size not in each["allowed_in"]
        ),
    ]
