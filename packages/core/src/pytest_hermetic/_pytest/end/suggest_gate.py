"""Failing a run under `--test-categories-suggest` if strict mode would have failed it.

In pytest-test-categories that flag suggests sizes and also enforces them, so a project's CI may
rely on it. Our own suggesting blocks nothing, so the run is failed here, at its end.
"""

from collections.abc import Generator
from typing import Any

import pytest

from pytest_hermetic._model.sizes import EnforcementMode
from pytest_hermetic._model.text import printable
from pytest_hermetic._pytest.running.outcomes import PAYLOAD
from pytest_hermetic._settings.entries import Entries

_OVERRAN = "hermetic_overran"
"""It is set on the report of a test that ran too long. Only the worker knows the test's limit."""
_MOST_NAMED = 10


class SuggestGate:
    """Fails the run, and not the tests: a failed test would get no suggestion."""

    def __init__(self, config: pytest.Config, entries: Entries) -> None:
        self._plugins = config.pluginmanager
        self._entries = entries
        self._offenders: set[str] = set()

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        if report.when == "teardown" and self._is_strict("time"):
            phases: Any = self._plugins.get_plugin("hermetic-phases")
            sizing: Any = self._plugins.get_plugin("hermetic-sizing")
            sized = sizing.of(item)
            test = phases.test if phases.item is item else None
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
            more = len(self._offenders) - _MOST_NAMED
            if more > 0:
                terminalreporter.line(f"  and {more} more")

    def _is_strict(self, resource: str) -> bool:
        return self._entries.mode(resource) is EnforcementMode.STRICT
