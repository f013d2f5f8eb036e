"""Putting a test's record on its reports, and making the record decide the outcome."""

from collections.abc import Generator, Mapping

import pytest

from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._guard.test import GuardedTest
from pytest_hermetic._model.sizes import SIZES
from pytest_hermetic._pytest import Plugin
from pytest_hermetic._pytest.running.phases import Phases
from pytest_hermetic._pytest.sizes.sizing import Sizing, has_own_size
from pytest_hermetic._report.results import Payload, Traits
from pytest_hermetic._rule.errors import BY_MARKER
from pytest_hermetic._violation.violation import Violation

PAYLOAD = "hermetic"
"""The attribute of a test report that holds its `Payload`."""

# What the report of a set-up starts with, by size and by whether any test was deselected.
_OPENINGS = {
    (size, deselected): Payload(size=size and size.value, deselected=deselected)
    for size in (*SIZES, None)
    for deselected in (False, True)
} | {(None, False): Payload()}


class Outcomes(Plugin):
    """Runs where the tests run. Without `phases`, in off mode, it only passes on the sizes."""

    def __init__(
        self,
        config: pytest.Config,
        sizing: Sizing,
        phases: Phases | None,
        time_limits: Mapping[str, float],
        guard: Guard,
    ) -> None:
        self._sizing, self._phases = sizing, phases
        self._outside = guard.outside
        self._libraries = guard.stack.libraries
        self._time_limits, self._notices = time_limits, guard.notices
        self._junit = bool(config.getoption("xmlpath", None))
        self._suggesting = phases is not None and phases.suggesting
        self._has_filled = False
        """Whether a test may have filled a cache by doing more than a medium one may."""
        self._shared_ids: set[str] = set()
        self._servers_sent = 0

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        """A module's doctest has the id of a function that is named after the module."""
        kinds: dict[str, type] = {}
        for item in session.items if self._suggesting else ():
            if kinds.setdefault(item.nodeid, type(item)) is not type(item):
                self._shared_ids.add(item.nodeid)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        phases = self._phases
        test = phases.test if phases is not None and phases.item is item else None
        if test is not None and test.state.charged:  # a subtest: its test answers for it
            if report.failed and test.record.failures:
                from pytest_hermetic._pytest.running import failures

                failures.mask(report)
            return report
        if test is not None and test.only_watched and phases is not None:
            has_run = call.when == "call" and (hasattr(report, "wasxfail") or not report.skipped)
            if call.when == "teardown":
                test.record.drop_what_a_size_allows()
            elif test.record.failures:
                pass  # It was refused what no size allows, and that is the thing to report.
            elif has_run:
                phases.require_size(test)
            else:
                test.record.take()
        eventful = test is not None and (test.record.pending or test.earlier or self._suggesting)
        if eventful or self._notices or self._junit or self._outside.findings:
            self._add_payload(item, call, report, test)
        elif call.when == "setup":
            sized = self._sizing.of(item)
            if opening := _OPENINGS[sized and sized.size, self._sizing.deselected]:
                setattr(report, PAYLOAD, opening)
        return report

    def _add_payload(
        self,
        item: pytest.Item,
        call: pytest.CallInfo[None],
        report: pytest.TestReport,
        test: GuardedTest | None,
    ) -> None:
        sized = self._sizing.of(item)
        payload = Payload()
        if call.when == "setup":
            payload.update(_OPENINGS[sized and sized.size, self._sizing.deselected])
        if test is not None:
            violations = self._decide(item, call, report, test)
            if self._suggesting:
                if call.when == "teardown":
                    self._observe(item, test, payload)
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

    def _observe(self, item: pytest.Item, test: GuardedTest, payload: Payload) -> None:
        """The summary drops the suggestion of a test that has not passed."""
        from pytest_hermetic._pytest.running.own_fixtures import blamed_on_own_fixtures
        from pytest_hermetic._pytest.running.wider_fixtures import wider_fixtures_of
        from pytest_hermetic._report.suggestions import exceeded, suggest, unconfirmed

        wider = self._phases.wider_fixtures if self._phases else None
        assert wider is not None
        causes = [each for record in (*test.earlier, test.record) for each in record.so_far()]
        causes = list(blamed_on_own_fixtures(causes, item, self._libraries))
        suggestion = suggest(causes, test.duration(), self._time_limits)
        if suggestion["size"] and item.nodeid in self._shared_ids:
            suggestion = unconfirmed(suggestion, "same id", "")
        payload["suggestion"] = suggestion
        payload["traits"] = _traits(item, test)
        payload["servers"] = list(self._outside.servers)[self._servers_sent :]
        self._servers_sent += len(payload["servers"])
        sizes = exceeded(causes, test.duration(), self._time_limits)
        if "medium" in sizes:
            cacheable = [each for each in causes if _may_be_cached(each, item)]
            self._has_filled |= "medium" in exceeded(cacheable, test.duration(), self._time_limits)
        if not self._has_filled and wider.exceeding("medium") <= wider_fixtures_of(item):
            payload["is_cold_as_medium"] = True
        sizes += wider.exceeded_sizes()
        if sizes:
            payload["exceeded"] = sizes


def _traits(item: pytest.Item, test: GuardedTest) -> Traits:
    from pytest_hermetic._pytest.running.wider_fixtures import wider_definitions_of

    return Traits(
        has_own_size=has_own_size(item),
        wider_fixtures=sorted({each.argname for each in wider_definitions_of(item)}),
        duration=test.duration(),
    )


def _with_earlier_refusal(
    test: GuardedTest, violations: list[Violation]
) -> tuple[list[Violation], Exception | None]:
    """A rerun that takes another path does not undo what an earlier attempt did."""
    from pytest_hermetic._pytest.running.failures import is_repeatable

    for record in test.earlier:
        for error in filter(is_repeatable, record.failures):
            refused = [each for each in record.so_far() if each["refused"]]
            test.record.taken += refused
            test.record.failures = (error,)
            return [*violations, *refused], error
    return violations, None


def _may_be_cached(cause: Violation, item: pytest.Item) -> bool:
    """Not if the test's own function asks Python or a driver for it."""
    is_its_own = cause["function"] == getattr(item, "originalname", None)
    return not is_its_own or (bool(cause["library"]) and cause["resource"] != "database")


def _properties(size: str, violations: list[Violation]) -> list[tuple[str, object]]:
    return [
        ("hermetic_size", size),
        *(
            ("hermetic_violation", f"{each['resource']}: {each['detail']} ({each['location']})")
            for each in violations
            if size not in each["allowed_in"]
        ),
    ]
