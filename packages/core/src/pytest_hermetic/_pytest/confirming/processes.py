"""The two ways to a cold start: a copy of the first process, or a fresh one."""

import atexit
import signal
from collections.abc import Callable, Generator
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import pytest

from pytest_hermetic._confirm.forks import Copy, can_fork
from pytest_hermetic._confirm.fresh import Fresh, become_a_worker, set_options, temporary_folder
from pytest_hermetic._confirm.journal import Journal
from pytest_hermetic._confirm.older_files import OlderFiles
from pytest_hermetic._confirm.once import give_up_tests
from pytest_hermetic._confirm.rounds import Rounds
from pytest_hermetic._confirm.surroundings import Surroundings
from pytest_hermetic._report.results import Results

RunCold = Callable[[pytest.Session, Path, int, bool], None]


class Confirming:
    """The first process's part."""

    def __init__(
        self,
        config: pytest.Config,
        run_cold: RunCold,
        began: float,
        older: OlderFiles,
        around: Surroundings,
    ) -> None:
        self._older, self._around = older, around
        self._config, self._run_cold, self._began = config, run_cold, began
        self._worker: dict[str, Any] = {}
        self._copy: Copy | None = None
        self._fresh: Fresh | None = None

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        self._worker = self._worker or node.workerinput

    # The innermost wrapper, so that the copy has whatever other plugins put round the tests.
    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, Any, Any]:
        self._fresh = Fresh(self._config, self._worker)
        if session.items and can_fork():  # An xdist controller has collected nothing.
            try:
                self._copy = Copy(partial(self._in_copy, session))
                self._config.add_cleanup(self._copy.close)
            except OSError:
                self._copy = None
        return (yield)

    def confirm(self, results: Results) -> None:
        reporter: Any = self._config.pluginmanager.get_plugin("terminalreporter")
        write = partial(reporter.write, flush=True) if reporter else lambda text: None
        # Workers are still tidying up, which confirming would take for its own doing and undo.
        if (controller := self._config.pluginmanager.get_plugin("dsession")) is not None:
            try:
                attrgetter("nodemanager.teardown_nodes")(controller)()
            except AttributeError as error:
                results.notices.add(f"Confirming could not wait for xdist's workers: {error}.")
        if self._fresh:  # Or else no test has run.
            results.beginnings |= self._around.beginnings()
            results.endings |= self._around.endings()
            give_up_tests(results, self._older)
            Rounds(results, self._copy, self._fresh, write).run(self._older.listing, self._began)

    def _in_copy(self, session: pytest.Session, folder: Path) -> None:
        vars(self._config)["add_cleanup"] = atexit.register
        if factory := getattr(self._config, "_tmp_path_factory", None):
            factory._basetemp, factory._given_basetemp = None, temporary_folder(folder)
        self._run_cold(session, folder, Journal(folder).start(), True)


class FreshProcess:
    def __init__(self, folder: Path, run_cold: Callable[[], RunCold]) -> None:
        self._folder, self._run_cold, self._journal = folder, run_cold, Journal(folder).start()
        self._may_fork = False
        signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(self, early_config: pytest.Config) -> Generator[None]:
        set_options(early_config, self._folder)
        return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> Generator[None, Any, Any]:
        self._may_fork = become_a_worker(config, self._folder)
        return (yield)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        self._run_cold()(session, self._folder, self._journal, self._may_fork)
        return True
