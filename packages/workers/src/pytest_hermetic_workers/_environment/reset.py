"""Decides when the databases are reset, and whose work is kept.

What a test or a function-scoped fixture writes is undone right after the test, so that a small test
that follows pays nothing. What a wider fixture writes lasts until that fixture ends, and what an
import writes lasts for good. Each server's `History` keeps track of that.
"""

import os
import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import pytest

from pytest_hermetic import around_imports
from pytest_hermetic_workers._connections import steps
from pytest_hermetic_workers._errors import ServerError
from pytest_hermetic_workers._postgres.stores import PostgresStore
from pytest_hermetic_workers._servers.history import History, Store
from pytest_hermetic_workers._servers.server import Server, or_fail
from pytest_hermetic_workers._worker.state import is_small

Wrapper = Generator[None, Any, Any]


class Reset:
    def __init__(self, stores: Mapping[Server[Any], Callable[[], Store[Any]]]) -> None:
        self._stores = stores
        self._histories: dict[Server[Any], History[Any]] = {}
        self._lock = threading.RLock()  # Any thread may import.
        self._is_small = False
        self._test_has_begun = False
        self._must_undo = False
        self._busy = False
        self._nodeid = ""

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self) -> Wrapper:
        # An application that a test imports makes its tables once, and needs them from then on.
        with around_imports(partial(self._lasting, fail=False)):
            return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Wrapper:
        self._is_small = is_small(item)
        self._test_has_begun = False
        self._nodeid = item.nodeid
        for server in self._stores.keys() - self._histories.keys():
            self._histories[server] = or_fail(partial(self._first_look, server))
        if not self._is_small:
            self._restore()
        result = yield
        self._start_test()
        return result

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_fixture_setup(self, fixturedef: Any, request: pytest.FixtureRequest) -> Wrapper:
        if request.scope == "function":
            self._start_test()
            return (yield)
        if not self._test_has_begun:
            self._restore()
        request.addfinalizer(partial(self._forget, fixturedef))
        try:
            with self._lasting(fixturedef, fail=True):
                return (yield)
        finally:
            request.addfinalizer(self._undo_test)  # Its teardown should meet its own data only.

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_teardown(self) -> Wrapper:
        try:
            return (yield)
        finally:
            self._undo_test()

    def _first_look(self, server: Server[Any]) -> History[Any]:
        store = server.attempt(self._stores[server])
        if isinstance(store, PostgresStore):
            listener = partial(self._make_way, store, os.getpid())
            steps.before_connecting.append(listener)
            server.close_at_exit(partial(steps.before_connecting.remove, listener))
        with self._working():
            return server.attempt(lambda: History(store))

    def _make_way(self, stores: PostgresStore, pid: int, database: str) -> None:
        """Disconnect, to spare a DROP DATABASE its wait. A fork must not close our connections."""
        if pid == os.getpid() and self._lock.acquire(blocking=False):
            try:
                if not self._busy:
                    stores.make_way(database)
            finally:
                self._lock.release()

    def _start_test(self) -> None:
        if not self._test_has_begun:
            if not self._is_small:
                self._restore()  # A wider fixture may have ended, to get its next parameter.
            self._test_has_begun = True
            self._must_undo = not self._is_small
            for server, history in self._histories.items():
                history.dirty = True
                server.worker.last_test = self._nodeid

    def _undo_test(self) -> None:
        if self._must_undo:
            self._must_undo = False
            for server, history in self._histories.items():
                # The next test that needs the reset tries again, and fails with the reason.
                with self._working(), suppress(ServerError):
                    server.attempt(history.restore)

    def _restore(self) -> None:
        self._each(History.restore, fail=True)

    def _forget(self, fixturedef: object) -> None:
        self._each(lambda history: history.forget(fixturedef), fail=True)

    @contextmanager
    def _lasting(self, owner: object, *, fail: bool) -> Iterator[None]:
        try:
            self._each(lambda history: history.begin(owner), fail=fail)
            yield
        finally:
            self._each(lambda history: history.end(owner), fail=False)

    @contextmanager
    def _working(self) -> Iterator[bool]:
        """Yield False within another step, as when the reset itself imports a driver."""
        with self._lock:
            before = self._busy
            self._busy = True
            try:
                yield not before
            finally:
                self._busy = before

    def _each(self, step: Callable[[History[Any]], None], *, fail: bool) -> None:
        with self._working() as is_first:
            if is_first:
                for server, history in self._histories.items():
                    if fail:
                        or_fail(partial(server.attempt, partial(step, history)))
                        continue
                    try:
                        step(history)
                    except Exception as error:
                        server.warn(f"what a fixture or an import made will not be kept: {error}")
