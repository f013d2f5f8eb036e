"""When a private server dies, the running test fails, and the next one gets a new server."""

from collections.abc import Generator
from typing import Any

import pytest

from pytest_hermetic_workers._postgres import clients
from pytest_hermetic_workers._servers.joining import supervisor_of
from pytest_hermetic_workers._servers.server import or_fail
from pytest_hermetic_workers._worker.state import WorkerState, is_small


class Restarts:
    def __init__(self, worker: WorkerState) -> None:
        self._worker = worker

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None, Any, Any]:
        """It comes before the reset, which needs the server."""
        self._restart(item, "before")
        return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None, Any, Any]:
        try:
            result = yield
        finally:
            news = self._restart(item, "during")
        if news:
            pytest.fail(f"pytest-hermetic: {news}", pytrace=False)
        return result

    def _restart(self, item: pytest.Item, when: str) -> str:
        """Return what has happened, if a server had died."""
        if is_small(item):
            return ""
        dead = or_fail(lambda: supervisor_of(self._worker).ask("restart_dead"))
        if not dead:
            return ""
        clients.reconnect()
        news = f"the private {' and '.join(dead)} died {when} {item.nodeid}, and was started again."
        self._worker.notify(news)
        return news
