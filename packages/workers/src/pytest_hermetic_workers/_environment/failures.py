"""Explains two failures that `private` can cause: a dead server, and a redirected connection."""

from collections.abc import Generator
from typing import Any

import pytest

from pytest_hermetic_drivers import Destination
from pytest_hermetic_workers._connections.rules import url_of
from pytest_hermetic_workers._postgres import clients
from pytest_hermetic_workers._servers.joining import supervisor_of
from pytest_hermetic_workers._servers.server import or_fail
from pytest_hermetic_workers._worker.policy import USUAL_PORTS
from pytest_hermetic_workers._worker.state import WorkerState, is_small

_HINT = """`private` sent these to the worker's own server:
{addresses}
If the test needs that address itself, or needs it to fail, add it to may_reach. For a server that
the run starts, add "started". See: pytest --hermetic-explain workers"""


class Restarts:
    """When a private server dies, the running test fails, and the next one gets a new server."""

    def __init__(self, worker: WorkerState) -> None:
        self._worker = worker

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None, Any, Any]:
        self._restart(item, "before")  # ahead of the reset, which needs the server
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


class Hints:
    """Tells a failed test where its connections went. For the usual ports that would be noise."""

    def __init__(self) -> None:
        self._redirected: dict[str, None] = {}

    def note(self, asked: Destination) -> None:
        if any(port not in USUAL_PORTS for _, port in asked.servers):
            self._redirected[url_of(asked)] = None

    def pytest_runtest_logstart(self) -> None:
        self._redirected = {}

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self) -> Generator[None, Any, Any]:
        report = yield
        if report.failed and self._redirected:
            addresses = "\n".join(f"  {each}" for each in tuple(self._redirected))
            report.sections.append(("pytest-hermetic", _HINT.format(addresses=addresses)))
        return report
