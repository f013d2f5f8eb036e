"""The test loop inside a round of confirming, which checks suggested sizes in a new process.

It runs each planned test at its suggested size, in strict mode, and writes an answer for the first
run to read. Other plugins are told nothing of the results, or they would report each test twice.
"""

import json
from itertools import zip_longest
from pathlib import Path
from typing import BinaryIO

import pytest

from pytest_hermetic._model.sizes import TestSize
from pytest_hermetic._pytest.confirming.exchange import Answer, Plan
from pytest_hermetic._pytest.running.outcomes import PAYLOAD
from pytest_hermetic._pytest.running.phases import Stopped
from pytest_hermetic._pytest.running.wider_fixtures import WiderFixtures, wider_fixtures_of
from pytest_hermetic._pytest.sizes.sizing import Sizing
from pytest_hermetic._violation.violation import Violation

# Plugins learn of results through these hooks.
_REPORTING = (
    "pytest_exception_interact",
    "pytest_runtest_logfinish",
    "pytest_runtest_logreport",
    "pytest_runtest_logstart",
    "pytest_terminal_summary",
    "pytest_warning_recorded",
)
_MOST_IN_VAIN = 100
"""After a violation no pass counts, and a round goes on only to find more violations. A later
round ends when this many tests in a row have shown none."""


class SecondRun:
    def __init__(self, plan: Plan, answers: Path, sizing: Sizing, wider: WiderFixtures) -> None:
        self._plan = plan
        self._answers = answers
        self._sizing = sizing
        self._wider = wider
        self._reports: list[pytest.TestReport] = []
        self._fixtures: set[str] = set()
        """The wider fixtures of the test that has just run."""
        self._stop: BaseException | None = None
        """What has stopped that test, if anything."""
        self._reasons: dict[BaseException, list[Violation]] = {}

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        """`session.items` stays whole, since pytest-django reads it to choose a test database."""
        manager = session.config.pluginmanager
        others = manager.get_plugins() - {self}
        for name in _REPORTING:
            setattr(manager.hook, name, manager.subset_hook_caller(name, others))
        items = self._in_order(session.items)
        with self._answers.open("ab", buffering=0) as answers:
            _send(answers, [item.nodeid for item in items])
            self._run_all(items, answers)
            _send(answers, None)
        return True

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self._reports.append(report)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_teardown(self, item: pytest.Item) -> None:
        self._fixtures = wider_fixtures_of(item)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> pytest.TestReport | None:
        """Make a bare report for a stopped test, since reading its traceback is slow."""
        if call.excinfo is None or call.excinfo.type is not Stopped or call.when == "collect":
            return None
        self._stop = call.excinfo.value
        return pytest.TestReport(item.nodeid, item.location, {}, "skipped", ("", 0, ""), call.when)

    def _in_order(self, collected: list[pytest.Item]) -> list[pytest.Item]:
        """Put the tests in the reverse of the first run's order, within each rank.

        So no test can lean on another in both runs. A wider fixture may fill a cache for tests that
        lack it, so those with fewer such fixtures go first.
        """
        tests = self._plan["tests"]
        by_id = {item.nodeid: item for item in reversed(collected) if item.nodeid in tests}
        return sorted(
            by_id.values(),
            key=lambda item: (tests[item.nodeid]["rank"], len(wider_fixtures_of(item))),
        )

    def _run_all(self, items: list[pytest.Item], answers: BinaryIO) -> None:
        last_violation = None
        for number, (item, following) in enumerate(zip_longest(items, items[1:])):
            answer = self._run(item, following)
            _send(answers, answer)
            if answer["violations"]:
                last_violation = number
            in_vain = 0 if last_violation is None else number - last_violation
            if in_vain >= _MOST_IN_VAIN and not self._plan["is_first_round"]:
                return

    def _run(self, item: pytest.Item, following: pytest.Item | None) -> Answer:
        nodeid = item.nodeid
        planned = self._plan["tests"][nodeid]
        self._sizing.assign(item, TestSize(planned["size"]))
        self._reports = []
        self._stop = None
        item.config.hook.pytest_runtest_protocol(item=item, nextitem=following)
        payloads = [getattr(report, PAYLOAD, {}) for report in self._reports]
        violations = [each for payload in payloads for each in payload.get("violations", ())]
        if self._stop is not None:
            # With guard = "all", a wider fixture can be stopped. pytest then raises the same
            # exception for each of its tests, and any of them could have been the first.
            violations = self._reasons.setdefault(self._stop, violations)
        exceeding = self._wider.exceeding(planned["size"])
        return Answer(
            nodeid=nodeid,
            violations=violations,
            trouble=_trouble(self._reports, planned["xfails"]),
            own_fixtures=len(exceeding & self._fixtures),
            other_fixtures=len(exceeding - self._fixtures),
        )


def _send(answers: BinaryIO, value: object) -> None:
    answers.write(json.dumps(value).encode() + b"\n")


def _trouble(reports: list[pytest.TestReport], xfails: bool) -> tuple[str, str] | None:
    for report in reports:
        if report.failed:
            return "failed" if report.when == "call" else "fixture", _why(report)
        is_subtest = hasattr(report, "context")
        is_as_before = xfails and hasattr(report, "wasxfail")
        if report.skipped and not (is_subtest or is_as_before):
            return "skipped", _why(report)
    if not any(report.when == "call" or report.skipped for report in reports):
        return "skipped", "it was never called"
    return None


def _why(report: pytest.TestReport) -> str:
    if isinstance(report.longrepr, tuple):
        return report.longrepr[2].removeprefix("Skipped: ")
    crash = getattr(report.longrepr, "reprcrash", None)
    message = crash.message if crash else report.longreprtext
    return message.strip().partition("\n")[0]
