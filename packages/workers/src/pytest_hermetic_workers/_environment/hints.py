"""Telling a test that has failed where its connections went."""

from collections.abc import Generator
from typing import Any

import pytest

from pytest_hermetic_drivers import Destination
from pytest_hermetic_workers._connections.rules import url_of
from pytest_hermetic_workers._worker.policy import USUAL_PORTS

_HINT = """`private` sent these to the worker's own server:
{addresses}
If the test needs that address itself, or needs it to fail, add it to may_reach. For a server that
the run starts, add "started". See: pytest --hermetic-explain workers"""


class Hints:
    """The usual ports are the application's own, and a hint on every failure would be noise."""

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
