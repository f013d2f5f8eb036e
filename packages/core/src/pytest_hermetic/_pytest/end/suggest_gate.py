"""`--test-categories-suggest` suggests sizes, and still fails the run that strict mode would."""

from collections.abc import Generator
from typing import Any

import pytest

from pytest_hermetic._model.sizes import EnforcementMode
from pytest_hermetic._model.text import printable
from pytest_hermetic._pytest.running.outcomes import PAYLOAD
from pytest_hermetic._settings.entries import Entries

_OVERRAN = "hermetic_overran"
"""The attribute of a test report that says so. Only the worker knows a marker's `timeout`."""
_MOST_NAMED = 10


class SuggestGate:
    """Fails the run, and not the tests: a failed test would get no suggestion."""

    def __init__(self, config: pytest.Config, entries: Entries) -> None:
        self._plugins, self._entries = config.pluginmanager, entries
        self._offenders: set[str] = set()

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        if report.when == "teardown" and self._is_strict("time"):
            phases: Any = self._plugins.get_plugin("hermetic-phases")
            sizing: Any = self._plugins.get_plugin("hermetic-sizing")
            sized, test = sizing.of(item), phases.test if phases.item is item else None
            if sized is not None and test is not None and test.duration() > sized.limit:
                setattr(report, _OVERRAN, True)
        return report

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        found = getattr(report, PAYLOAD, {}).get("violations", ())
        if hasattr(report, _OVERRAN) or any(self._is_strict(each["resource"]) for each in found):
            self._offenders.add(report.nodeid)

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self._offenders and session.exitstatus == pytest.ExitCode.OK:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    @pytest.hookimpl(trylast=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._offenders:
            terminalreporter.line("Strict mode fails the run. These outgrow their size:", red=True)
            for nodeid in sorted(self._offenders)[:_MOST_NAMED]:
                terminalreporter.line(f"  {printable(nodeid)}")
            if (more := len(self._offenders) - _MOST_NAMED) > 0:
                terminalreporter.line(f"  and {more} more")

    def _is_strict(self, resource: str) -> bool:
        return self._entries.mode(resource) is EnforcementMode.STRICT
