"""The ways to a cold start: a copy of the first process, or a fresh one.

A later copy, which has the session fixtures that every test uses, serves where those must not run
twice. By then their teardown may have put the user's data back, so it may only read files.
"""

import contextlib
import os
import signal
from collections.abc import Callable, Generator, Iterable
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import pytest

from pytest_hermetic._confirm.forks import Copy, can_fork
from pytest_hermetic._confirm.fresh import Fresh, become_a_worker, set_options, temporary_folder
from pytest_hermetic._confirm.journal import Journal
from pytest_hermetic._confirm.once import WATCHED, give_up_all, give_up_tests, second_chance
from pytest_hermetic._confirm.rounds import Rounds
from pytest_hermetic._pytest.running.wider_fixtures import WiderFixtures
from pytest_hermetic._report.results import Results

RunCold = Callable[[pytest.Session, Path, int, bool, bool], None]


class Confirming:
    """The first process's part."""

    def __init__(
        self,
        config: pytest.Config,
        run_cold: RunCold,
        began: float,
        wider: WiderFixtures,
        blockers: Iterable[str],
    ) -> None:
        self._lacking = WATCHED.difference(blockers)
        assert wider.first_run is not None
        self._wider, (self._older, self._beginnings) = wider, wider.first_run
        self._config, self._run_cold, self._began = config, run_cold, began
        self._worker: dict[str, Any] = {}
        self._copy: Copy | None = None
        self._fresh: Fresh | None = None
        self._later: Copy | None = None
        self._held: set[str] = set()
        """The fixtures that the later copy has."""
        self._is_cold, self._depth = True, 0

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        self._worker = self._worker or node.workerinput

    # The innermost wrapper, so that the copy has whatever other plugins put round the tests.
    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, Any, Any]:
        self._fresh = Fresh(self._config, self._worker)
        if session.items and can_fork():  # An xdist controller has collected nothing.
            with contextlib.suppress(Exception):  # pytest keeps these, so no cold start need look.
                _ = [item.location for item in session.items]
            self._copy = self._new_copy(session, is_later=False)
        return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_fixture_setup(
        self, fixturedef: pytest.FixtureDef[object], request: pytest.FixtureRequest
    ) -> Generator[None, Any, Any]:
        if self._is_cold and not self._depth:  # What a shared fixture asks for is a part of it.
            names = (getattr(item, "fixturenames", None) for item in request.session.items)
            is_shared = all(each is None or fixturedef.argname in each for each in names)
            self._is_cold = is_shared and request.scope == "session"
        self._depth += 1
        try:
            value = yield
        finally:
            self._depth -= 1
        may_copy = self._is_cold and not self._depth and self._copy and can_fork()
        held = self._wider.names
        # A copy could not find its own files on a disk that a fixture has faked.
        if may_copy and held != self._held and os.path.exists(__file__):
            if self._later:
                self._later.close()
            self._later, self._held = self._new_copy(request.session, is_later=True), {*held}
        return value

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_call(self) -> None:
        self._is_cold = False

    def confirm(self, results: Results) -> None:
        reporter: Any = self._config.pluginmanager.get_plugin("terminalreporter")
        write = partial(reporter.write, flush=True) if reporter else lambda text: None
        # Workers are still tidying up, which confirming would take for its own doing and undo.
        if (controller := self._config.pluginmanager.get_plugin("dsession")) is not None:
            try:
                attrgetter("nodemanager.teardown_nodes")(controller)()
            except AttributeError as error:
                results.notices.add(f"Confirming could not wait for xdist's workers: {error}.")
        if self._lacking:
            give_up_all(results, self._lacking)
        elif self._fresh:  # Or else no test has run.
            # A fresh process would open them again, and no probe may see it write.
            written = self._older.written_since(results.held_open, self._began)
            results.beginnings |= self._beginnings.places() | written
            results.must_begin_once |= bool(written)
            spared = give_up_tests(results, self._older, self._held if self._later else set())
            since = self._older.data, self._began
            Rounds(results, results, self._copy, self._fresh, write).run(*since)
            with second_chance(results, spared if self._later else {}) as tests:
                Rounds(results, tests, self._later, None, write).run(*since)

    def _new_copy(self, session: pytest.Session, *, is_later: bool) -> Copy | None:
        try:
            copy = Copy(partial(self._in_copy, session, is_later))
        except OSError:
            return None
        self._config.add_cleanup(copy.close)
        return copy

    def _in_copy(self, session: pytest.Session, is_later: bool, folder: Path) -> None:
        self._is_cold = False
        if factory := getattr(self._config, "_tmp_path_factory", None):
            factory._basetemp, factory._given_basetemp = None, temporary_folder(folder)
        self._run_cold(session, folder, Journal(folder).start(), True, is_later)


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
        self._run_cold()(session, self._folder, self._journal, self._may_fork, False)
        return True
