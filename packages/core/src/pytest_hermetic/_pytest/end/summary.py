"""Summing up a run: the "hermetic" section of the terminal, the reports, and the exit status.

It runs in the controller, and knows of the tests only through pytest's reports. So it works alike
with and without xdist.
"""

import warnings
from collections.abc import Generator, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import pytest

from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._model.sizes import EnforcementMode
from pytest_hermetic._pytest import Plugin
from pytest_hermetic._pytest.running.outcomes import PAYLOAD
from pytest_hermetic._pytest.running.outside_tests import LateFindings
from pytest_hermetic._pytest.sizes.selection import is_partial
from pytest_hermetic._pytest.sizes.sizing import Sizing
from pytest_hermetic._report import terminal
from pytest_hermetic._report.pyramid import Pyramid
from pytest_hermetic._report.results import Payload, Result, Results
from pytest_hermetic._report.terminal import Line
from pytest_hermetic._rule.errors import HermeticityWarning
from pytest_hermetic._settings.core import Settings
from pytest_hermetic._settings.options import REPORT_FILES, SUGGEST_AND_ENFORCE

if TYPE_CHECKING:
    from _pytest.terminal import TerminalReporter

    from pytest_hermetic._pytest.end.outputs import Outputs

_NOTHING = Payload()


class RunSummary(Plugin):
    suggesting = False

    def __init__(
        self,
        config: pytest.Config,
        settings: Settings,
        sizing: Sizing,
        guard: Guard,
        *,
        guarding: bool,
    ) -> None:
        self._config = config
        self._settings = settings
        self._sizing = sizing
        self._notices = guard.notices
        self._outside = guard.outside
        self._guarding = guarding
        self._outputs: Outputs | None = None
        has_files = any(config.getoption(dest, None) is not None for dest in REPORT_FILES)
        if has_files or self.suggesting:
            from pytest_hermetic._pytest.end import outputs

            self._outputs = outputs.Outputs(config, self.suggesting)
        self._size_report: str | None = config.getoption("hermetic_size_report", None)
        if self._size_report == "json" and config.getoption("hermetic_size_file") is not None:
            self._size_report = None  # It goes to the file, and not to the terminal.
        self._results = Results()
        self._pyramid = Pyramid((), settings.pyramid)
        self._closing: list[Line] = []
        self._late_findings = LateFindings()

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        payload = getattr(report, PAYLOAD, _NOTHING)
        when = report.when
        if when == "call" and not payload and hasattr(report, "context"):  # a subtest
            if report.failed:
                self._results.add(report.nodeid, "call", "failed", 0, payload)
            return
        says_nothing = when != "call" and report.outcome == "passed"
        outcome = None if says_nothing else _outcome(report)
        result = self._results.add(report.nodeid, when, outcome, report.duration, payload)
        if result.violations or self.suggesting:
            self._take(result, report)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> Generator[None, Any, Any]:
        try:
            return (yield)
        finally:
            self._finish(session)

    def pytest_terminal_summary(self) -> None:
        self._show_summary()

    def after_pytest(self, status: int, has_crashed: bool) -> int:
        """Return the exit status. If an exit handler has made findings, write the reports again."""
        if not self._late_findings:
            return status
        self._results.add_findings(self._late_findings)
        return self._write_reports(status)

    def _take(self, result: Result, report: pytest.TestReport) -> None:
        if report.when == "teardown":
            self._warn(result, report)

    def _reporter(self) -> "TerminalReporter | None":
        return self._config.pluginmanager.get_plugin("terminalreporter")

    def _show(self, lines: Iterable[Line]) -> None:
        reporter = self._reporter()
        if reporter:
            for line in lines:
                markup = {line.style: True} if line.style else {}
                reporter.line(line.text, **markup)

    def _show_summary(self) -> None:
        reporter = self._reporter()
        if reporter is None:
            return
        width = self._config.get_terminal_writer().fullwidth
        blocks = [list(lines) for lines in self._blocks(width)]
        blocks = [block for block in blocks if block]
        if blocks:
            reporter.section("hermetic")
        for number, block in enumerate(blocks):
            self._show([Line(""), *block] if number else block)
        self._closing.clear()
        if self._size_report == "json":
            from pytest_hermetic._report.categories import size_report

            reporter.line(size_report(self._results, self._pyramid).decode())

    def _finish(self, session: pytest.Session) -> None:
        results = self._results
        results.notices.update(self._notices)
        self._notices.clear()
        self._outside.tell = self._late_findings.tell
        results.add_findings(self._outside.take())
        self._outside.has_refused |= any(each["refused"] for each in results.findings())
        finished = session.exitstatus in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED)
        results.interrupted = session.exitstatus == pytest.ExitCode.INTERRUPTED or (
            len(results) < session.testscollected and not self._config.getoption("collectonly")
        )
        sizes = [result.size for result in results]
        if self._config.getoption("collectonly"):
            sizes = [sized.size if sized else None for sized in map(self._sizing.of, session.items)]
        self._pyramid = Pyramid(sizes, self._settings.pyramid)
        if finished and (self._hold_to_pyramid() or self._outside.has_refused):
            session.exitstatus = pytest.ExitCode.TESTS_FAILED
        self._conclude(session)

    def _conclude(self, session: pytest.Session) -> None:
        session.exitstatus = self._write_reports(session.exitstatus)

    def _write_reports(self, status: int) -> int:
        """Return the exit status, which a report that cannot be written turns into a failure."""
        if self._outputs is None:
            return status
        written, problems = self._outputs.write(self._results, self._pyramid)
        self._closing += (Line(f"Report written to {path}") for path in written)
        self._closing += (Line(problem, "red") for problem in problems)
        if problems and status == pytest.ExitCode.OK:
            return pytest.ExitCode.TESTS_FAILED
        return status

    def _hold_to_pyramid(self) -> bool:
        """Return whether the run must fail for its shares."""
        mode = self._settings.pyramid_mode
        enforcing = self._config.option.hermetic_suggest == SUGGEST_AND_ENFORCE
        if mode is EnforcementMode.OFF or (self.suggesting and not enforcing):
            return False
        if not self._is_whole():
            self._closing.append(Line("The pyramid is not enforced: only part of the suite ran."))
            return False
        strict = mode is EnforcementMode.STRICT
        misses = self._pyramid.misses()
        style = "red" if strict else "yellow"
        self._closing += (Line(f"Pyramid missed: {miss}.", style) for miss in misses)
        return strict and bool(misses)

    def _is_whole(self) -> bool:
        deselected = self._results.deselected or self._sizing.deselected
        return not (deselected or self._results.interrupted or is_partial(self._config))

    def _blocks(self, width: int) -> Iterator[Iterator[Line]]:
        everything = self._config.getoption("verbose") > 0
        yield from self._verdicts(width, everything)
        yield terminal.outside_tests(self._results.findings(), everything)
        if self._size_report == "detailed":
            yield terminal.listing(self._results.in_order())
        yield (Line(notice, "yellow") for notice in sorted(self._results.notices))
        yield iter(self._closing)

    def _verdicts(self, width: int, everything: bool) -> Iterator[Iterator[Line]]:
        offenders = [result for result in self._results if result.violations]
        offenders.sort(key=lambda result: result.nodeid)
        has_sized = self._pyramid.counts["unsized"] < self._pyramid.total
        settings = self._settings
        is_asked_for = settings.require_size or settings.pyramid_mode != "off" or self._size_report
        if has_sized or offenders or is_asked_for:
            if self._guarding and self._results:
                has_findings = bool(self._results.findings())
                yield terminal.violations(offenders, width, everything, has_findings)
            yield terminal.pyramid(self._pyramid, "Sizes", self._is_whole())

    def _warn(self, result: Result, report: pytest.TestReport) -> None:
        """List an offending test in pytest's warnings summary.

        It does not use `warnings.warn`, which the test's filters could turn into an error.
        """
        # The plugin that annotates a pull request passes over an error in a fixture, but it does
        # show a warning.
        annotating = self._config.pluginmanager.has_plugin("annotate_warnings")
        shown = [
            each
            for each in result.violations
            if not each["refused"] or (annotating and each["phase"] != "call")
        ]
        if not shown:
            return
        path, _, line = shown[0]["location"].rpartition(":")
        if not line.isdigit():
            path = report.location[0]
            line = str((report.location[1] or 0) + 1)
        warning = HermeticityWarning(terminal.warning_text(result.size, shown))
        file = str(self._config.rootpath / path) if annotating else path
        message = warnings.WarningMessage(warning, type(warning), file, int(line), line="")
        self._config.hook.pytest_warning_recorded.call_historic(
            kwargs={
                "warning_message": message,
                "when": "runtest",
                "nodeid": result.nodeid,
                "location": None,
            }
        )


def _outcome(report: pytest.TestReport) -> str | None:
    """Return the outcome that this phase gives the test, or None if it will be retried."""
    if report.outcome not in ("passed", "skipped", "failed"):
        return None
    if report.outcome == "passed":
        return "xpassed" if hasattr(report, "wasxfail") else "passed"
    if report.skipped:
        return "xfailed" if hasattr(report, "wasxfail") else "skipped"
    return "error" if report.when in ("setup", "teardown") else "failed"
