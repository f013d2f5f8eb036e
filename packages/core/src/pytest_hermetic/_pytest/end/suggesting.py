"""The summary of a run that suggests sizes.

The suggestions must be confirmed by running pytest again, and that can start only when this run has
let go of its ports, databases and other resources. So this summary waits until pytest has finished.
Then it confirms the sizes, shows them, and gives them to the plugins that want them, such as apply.
"""

import atexit
import contextlib
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

import pytest

from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._model.sizes import TestSize
from pytest_hermetic._model.text import counted, printable
from pytest_hermetic._pytest.confirming.rounds import Rounds
from pytest_hermetic._pytest.confirming.starter import RoundStarter
from pytest_hermetic._pytest.end.summary import RunSummary
from pytest_hermetic._pytest.running.outcomes import PAYLOAD
from pytest_hermetic._pytest.sizes.sizing import Sizing
from pytest_hermetic._report import advice, terminal
from pytest_hermetic._report.pyramid import Pyramid
from pytest_hermetic._report.results import Result, Suggestion
from pytest_hermetic._report.suggestions import caches, differs_by_time
from pytest_hermetic._report.terminal import Line
from pytest_hermetic._settings.core import Settings
from pytest_hermetic._settings.options import APPLYING

_OF_ANY_RUN = ("size", "violations", "notices", "deselected")
_NOT_CONFIRMED = (
    "Confirming was left out (--hermetic-no-confirm), so these sizes may depend on the order of "
    "the tests."
)


class SuggestingSummary(RunSummary):
    suggesting = True

    def __init__(
        self,
        config: pytest.Config,
        settings: Settings,
        sizing: Sizing,
        guard: Guard,
        began: float,
        argv: list[str],
        is_main_program: bool,
    ) -> None:
        """`argv` is `sys.argv` as it was before any conftest.py could change it."""
        super().__init__(config, settings, sizing, guard, guarding=True)
        self._began = began
        self._is_applying = any(config.getoption(f"hermetic_{flag}") for flag in APPLYING)
        self._is_main_program = is_main_program
        self._starter = RoundStarter(config, argv)
        config.pluginmanager.register(self._starter, "hermetic-round-starter")
        self._until_skipped: dict[str, Suggestion] = {}
        self._aborted = False
        self._has_session_ended = False
        self._rounds: Rounds | None = None
        self._listeners: list[Any] = []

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

    def pytest_terminal_summary(self) -> None:
        """Show nothing yet, since the sizes are still to be confirmed."""

    def after_pytest(self, status: int, has_crashed: bool) -> int:
        """Confirm the sizes, show them and write the reports. Return the run's exit status."""
        if not self._has_session_ended:
            return status
        self._aborted |= has_crashed
        if self._rounds is not None:
            try:
                if not self._aborted:
                    self._confirm(self._rounds)
            except KeyboardInterrupt:
                self._aborted = True
                self._results.interrupted = True
                status = pytest.ExitCode.INTERRUPTED
            self._rounds.give_up_all("interrupted", "")
        try:
            if self._is_applying:  # What apply has written is shown before the summary.
                status = self._tell_plugins(status)
            self._show_summary()
            if not self._is_applying:
                status = self._tell_plugins(status)
        finally:
            status = self._write_reports(status)
            self._show(self._closing)
        return status

    def _take(self, result: Result, report: pytest.TestReport) -> None:
        payload = getattr(report, PAYLOAD, None)
        if payload:
            # Plugins that store reports get what a plain run would have given them.
            kept = {key: value for key, value in payload.items() if key in _OF_ANY_RUN}
            if kept:
                setattr(report, PAYLOAD, kept)
            else:
                delattr(report, PAYLOAD)
        if report.when == "teardown" and result.suggestion:
            if result.outcome == "skipped":
                self._until_skipped[result.nodeid] = result.suggestion
            if result.outcome in ("failed", "error", "skipped", "interrupted"):
                result.suggestion = None

    def _conclude(self, session: pytest.Session) -> None:
        """Get what is needed from other plugins now, before they are unconfigured."""
        self._has_session_ended = True
        if self._outputs is not None:
            self._outputs.ask_for_sections()
        self._listeners = self._config.hook.pytest_hermetic_suggestions.get_hookimpls()
        if self._config.getoption("hermetic_no_confirm"):
            self._results.notices.add(_NOT_CONFIRMED)
        elif self._results.in_doubt():
            self._starter.prepare()
            self._rounds = Rounds(self._results, self._starter, self._write)

    def _confirm(self, rounds: Rounds) -> None:
        self._starter.follow_cleanups()
        # An exit handler may free what a round needs, such as a port. But if another program has
        # called pytest, some of the handlers are that program's.
        if self._is_main_program:
            atexit._run_exitfuncs()
        with _signals_as_ctrl_c():
            rounds.run(first_run_seconds=time.monotonic() - self._began)

    def _write(self, text: str) -> None:
        reporter = self._reporter()
        if reporter:
            reporter.write(text, flush=True)

    def _tell_plugins(self, status: int) -> int:
        """Return the run's exit status, since a plugin may fail it."""
        if self._aborted:
            if self._is_applying:
                self._show([Line("No markers to write: the run was interrupted.")])
            return status
        made = {each.nodeid: each.suggestion for each in self._results if each.suggestion}
        sizes = {
            nodeid: TestSize(suggestion["size"])
            for nodeid, suggestion in (self._until_skipped | made).items()
            if suggestion["size"]
        }
        if self._config.getoption("hermetic_check"):
            self._disregard_durations(sizes)
        unconfirmed = {nodeid for nodeid, suggestion in made.items() if "unconfirmed" in suggestion}
        hook = self._config.hook.pytest_hermetic_suggestions
        # Many plugins have unregistered themselves by now, and must still be told.
        gone = [each.function for each in self._listeners if each not in hook.get_hookimpls()]
        arguments = {"config": self._config, "sizes": sizes, "unconfirmed": unconfirmed}
        has_failed = pytest.ExitCode.TESTS_FAILED in hook.call_extra(gone, arguments)
        return pytest.ExitCode.TESTS_FAILED if has_failed and not status else status

    def _disregard_durations(self, sizes: dict[str, TestSize]) -> None:
        """For `--hermetic-check`, keep a size that only this machine's speed puts in doubt."""
        kept = [each for each in self._results if differs_by_time(each, self._settings.time_limits)]
        sizes |= {each.nodeid: TestSize(each.size or "") for each in kept}
        if kept:
            self._results.notices.add(
                f"The check passes over {counted(len(kept), 'test')} whose size may differ only by "
                f"duration, such as {printable(min(each.nodeid for each in kept))}."
            )

    def _verdicts(self, width: int, everything: bool) -> Iterator[Iterator[Line]]:
        if not self._results:
            yield from super()._verdicts(width, everything)
            return
        results = self._results.in_order()
        is_checking = self._config.getoption("hermetic_check")
        is_resizing = is_checking or self._config.getoption("hermetic_resize")
        if everything or not self._is_applying:
            yield self._shape(results)
        if everything or not is_checking:
            yield advice.steps(results, self._settings.time_limits["small"], width, everything)
        yield advice.tests_to_size(results, self._is_applying, is_resizing, everything)
        yield advice.caches(caches(results), everything)
        yield advice.servers(results, self._results.servers, everything)
        yield terminal.project_advice(results)

    def _shape(self, results: Sequence[Result]) -> Iterator[Line]:
        sizes = (result.suggestion["size"] for result in results if result.suggestion)
        shape = Pyramid(sizes, self._settings.pyramid)
        yield from terminal.pyramid(shape, "Suggested sizes", self._is_whole())
        silent = len(results) - shape.total
        if silent:
            yield Line(f"  No suggestion for {counted(silent, 'test')} that failed or didn't run.")


@contextlib.contextmanager
def _signals_as_ctrl_c() -> Iterator[None]:
    """Treat SIGHUP and SIGTERM as Ctrl-C, or they would leave a round running."""
    numbers = [getattr(signal, name) for name in ("SIGHUP", "SIGTERM") if hasattr(signal, name)]
    is_main_thread = threading.current_thread() is threading.main_thread()
    with contextlib.ExitStack() as stack:
        for number in numbers:
            if is_main_thread and signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, signal.default_int_handler)
                stack.callback(signal.signal, number, signal.SIG_DFL)
        yield
