"""Gathering the reports of a run, from this process or from workers, and summing them up."""

import warnings
from collections.abc import Callable, Generator, Iterator
from typing import TYPE_CHECKING, Any

import pytest

from pytest_hermetic._model.sizes import EnforcementMode, TestSize
from pytest_hermetic._pytest import Plugin
from pytest_hermetic._pytest.end.outputs import Outputs, size_report
from pytest_hermetic._pytest.running.outcomes import PAYLOAD
from pytest_hermetic._pytest.sizes.sizing import Sizing
from pytest_hermetic._report import terminal
from pytest_hermetic._report.pyramid import Pyramid
from pytest_hermetic._report.results import Payload, Result, Results, Suggestion
from pytest_hermetic._report.terminal import Line
from pytest_hermetic._rule.errors import HermeticityWarning
from pytest_hermetic._settings.core import Settings
from pytest_hermetic._settings.options import SUGGEST_AND_ENFORCE

if TYPE_CHECKING:
    from _pytest.terminal import TerminalReporter

_OF_ANY_RUN = ("size", "violations", "notices", "deselected")
_NOTHING = Payload()


class Summary(Plugin):
    def __init__(
        self,
        config: pytest.Config,
        settings: Settings,
        sizing: Sizing,
        notices: list[str],
        confirm: Callable[[Results], None] | None,
        *,
        guarding: bool,
    ) -> None:
        """`confirm` is given while suggesting."""
        suggesting = confirm is not None
        self._config, self._settings, self._sizing = config, settings, sizing
        self._notices, self._guarding, self._suggesting = notices, guarding, suggesting
        self._outputs = Outputs(config, suggesting)
        self._results = Results()
        self._pyramid = Pyramid((), settings.pyramid)
        self._until_skipped: dict[str, Suggestion] = {}
        self._closing: list[Line] = []
        self._confirm, self._aborted = confirm, False

    def _suggested_sizes(self) -> dict[str, TestSize]:
        """The size that each run needs, even one that went only as far as a skip."""
        made = {each.nodeid: each.suggestion for each in self._results if each.suggestion}
        return {
            nodeid: TestSize(size)
            for nodeid, suggestion in (self._until_skipped | made).items()
            if (size := suggestion["size"]) is not None
        }

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        payload = getattr(report, PAYLOAD, _NOTHING)
        when = report.when
        if when == "call" and not payload and hasattr(report, "context"):  # a subtest
            if report.failed:
                self._results.add(report.nodeid, "call", "failed", 0, payload)
            return
        outcome = None if when != "call" and report.outcome == "passed" else _outcome(report)
        result = self._results.add(report.nodeid, when, outcome, report.duration, payload)
        if self._suggesting and payload:
            # Plugins that store reports get what a plain run would have given them.
            if kept := {key: value for key, value in payload.items() if key in _OF_ANY_RUN}:
                setattr(report, PAYLOAD, kept)
            else:
                delattr(report, PAYLOAD)
        if when == "teardown" and (result.suggestion or result.violations):
            if result.suggestion and result.outcome == "skipped":
                self._until_skipped[result.nodeid] = result.suggestion
            if result.outcome in ("failed", "error", "skipped", "interrupted"):
                result.suggestion = None
            if result.violations and not self._suggesting:
                self._warn(result, report)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> Generator[None, Any, Any]:
        # Before other plugins stop their servers, and note which tests to select next time.
        if self._confirm and not self._aborted:
            try:
                self._confirm(self._results)
            except KeyboardInterrupt:
                self._aborted, session.exitstatus = True, pytest.ExitCode.INTERRUPTED
        try:
            return (yield)
        finally:
            self._finish(session)

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        # pytest and xdist raise subclasses to stop in good order, as after -x.
        orderly = excinfo.errisinstance(KeyboardInterrupt) and excinfo.type is not KeyboardInterrupt
        self._aborted |= not orderly

    def pytest_internalerror(self) -> None:
        self._aborted = True

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        output = getattr(node, "workeroutput", {})
        if output.get("exitstatus") == pytest.ExitCode.INTERRUPTED:
            self._aborted |= not (output.get("shouldfail") or output.get("shouldstop"))

    def pytest_terminal_summary(self, terminalreporter: "TerminalReporter") -> None:
        width = self._config.get_terminal_writer().fullwidth
        blocks = [block for each in self._blocks(width) if (block := list(each))]
        if blocks:
            terminalreporter.section("hermetic")
        for number, block in enumerate(blocks):
            for text, style in [Line("")] * bool(number) + block:
                terminalreporter.line(text, **({style: True} if style else {}))
        if self._outputs.size_report == "json":
            terminalreporter.line(size_report(self._results, self._pyramid).decode())

    def _finish(self, session: pytest.Session) -> None:
        results = self._results
        results.notices.update(self._notices)
        self._notices.clear()
        finished = session.exitstatus in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED)
        results.interrupted = session.exitstatus == pytest.ExitCode.INTERRUPTED or (
            len(results) < session.testscollected and not self._config.getoption("collectonly")
        )
        sizes = [result.size for result in results]
        if self._config.getoption("collectonly"):
            sizes = [sized and sized.size for sized in map(self._sizing.of, session.items)]
        self._pyramid = Pyramid(sizes, self._settings.pyramid)
        missed = finished and self._hold_to_pyramid()
        if self._suggesting and not self._aborted:
            self._config.hook.pytest_hermetic_suggestions(
                config=self._config,
                sizes=self._suggested_sizes(),
                unconfirmed={e.nodeid for e in results if "unconfirmed" in (e.suggestion or ())},
            )
        written, problems = self._outputs.write(results, self._pyramid)
        self._closing += (Line(f"Report written to {path}") for path in written)
        self._closing += (Line(problem, "red") for problem in problems)
        if (missed or problems) and session.exitstatus == pytest.ExitCode.OK:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def _hold_to_pyramid(self) -> bool:
        """Return whether the run must fail for its shares."""
        mode = self._settings.pyramid_mode
        enforcing = self._config.option.hermetic_suggest == SUGGEST_AND_ENFORCE
        if mode is EnforcementMode.OFF or (self._suggesting and not enforcing):
            return False
        from pytest_hermetic._pytest.end.selection import is_partial

        deselected = self._results.deselected or self._sizing.deselected
        if deselected or self._results.interrupted or is_partial(self._config):
            self._closing.append(Line("The pyramid is not enforced: only part of the suite ran."))
            return False
        strict, misses = mode is EnforcementMode.STRICT, self._pyramid.misses()
        style = "red" if strict else "yellow"
        self._closing += (Line(f"Pyramid missed: {miss}.", style) for miss in misses)
        return strict and bool(misses)

    def _blocks(self, width: int) -> Iterator[Iterator[Line]]:
        everything = self._config.getoption("verbose") > 0
        sized = self._pyramid.counts["unsized"] < self._pyramid.total
        if self._suggesting and self._results:
            from pytest_hermetic._report.suggestions import caches

            results = self._results.in_order()
            sizes = (result.suggestion["size"] for result in results if result.suggestion)
            shape = Pyramid(sizes, self._settings.pyramid)
            yield terminal.suggestions(results, shape, width, everything)
            yield terminal.caches(caches(results), everything)
        elif (
            sized
            or self._settings.require_size
            or self._outputs.size_report
            or self._settings.pyramid_mode != "off"
        ):
            if self._guarding and self._results:
                offenders = [result for result in self._results if result.violations]
                offenders.sort(key=lambda result: result.nodeid)
                yield terminal.violations(offenders, width, everything)
            yield terminal.pyramid(self._pyramid)
        if self._outputs.size_report == "detailed":
            yield terminal.listing(self._results.in_order())
        yield (Line(notice, "yellow") for notice in sorted(self._results.notices))
        yield iter(self._closing)

    def _warn(self, result: Result, report: pytest.TestReport) -> None:
        """Reach the warnings summary directly: `warnings.warn` would meet the test's filters."""
        # The plugin that annotates a pull request passes over an error in a fixture.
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
            path, line = report.location[0], str((report.location[1] or 0) + 1)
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
    """What this phase says about the whole test. An attempt that is retried says nothing."""
    if report.outcome not in ("passed", "skipped", "failed"):
        return None
    if report.outcome == "passed":
        return "xpassed" if hasattr(report, "wasxfail") else "passed"
    if report.skipped:
        return "xfailed" if hasattr(report, "wasxfail") else "skipped"
    return "error" if report.when in ("setup", "teardown") else "failed"
