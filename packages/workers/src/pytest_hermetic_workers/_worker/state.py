"""What one pytest process holds: its settings, its servers and its lines for the summary.

Under xdist the controller has such a state too. What it settles for the whole run, such as the
supervisor's address, reaches the workers through an environment variable.
"""

import json
import os
import sys
from typing import TYPE_CHECKING, Any
from warnings import WarningMessage

import pytest

from pytest_hermetic import TestSize, read_settings
from pytest_hermetic_workers._settings import KINDS, WorkersSettings
from pytest_hermetic_workers._worker.identity import get_worker_id

if TYPE_CHECKING:
    from pytest_hermetic_workers._worker.client import SupervisorClient

# xdist's own channel opens only after a worker has imported its conftest.py files.
_FROM_CONTROLLER = "HERMETIC_WORKERS_RUN"
_NOTICES = "hermetic_workers_notices"
_STATE = pytest.StashKey["WorkerState"]()


class WorkerState:
    def __init__(self, config: pytest.Config) -> None:
        self.config = config
        # Remove it, or a pytest that a test starts would think itself a worker of this run.
        self.shared: dict[str, Any] = json.loads(os.environ.pop(_FROM_CONTROLLER, "{}"))
        """What the controller has settled for the whole run, as plain data."""
        self.has_controller = bool(self.shared)
        self.settings = read_settings(config, "workers", WorkersSettings)
        self.held: dict[str, Any] = {}
        """The resources that this worker has taken, as plain data."""
        self.servers: dict[str, Any] = {}
        self.notices: dict[str, None] = {}
        self.lent: dict[str, str | int | None] = {}
        """What `get_worker_redis_db` and its kin have answered, for each kind of server."""
        self.last_test = ""
        self.summarised = False
        self.supervisor: SupervisorClient | None = None

    @property
    def id(self) -> str:
        return str(getattr(self.config, "workerinput", {}).get("workerid") or get_worker_id())

    def current_test(self) -> pytest.Item | None:
        nodeid = os.environ.get("PYTEST_CURRENT_TEST", "").rpartition(" (")[0]
        return next((item for item in self._items() if item.nodeid == nodeid), None)

    def will_have_workers(self) -> bool:
        options = self.config.known_args_namespace
        asked = getattr(options, "numprocesses", None) or getattr(options, "tx", None)
        return bool(asked) and not self.has_controller

    def tell_workers(self, count: int) -> None:
        """xdist's workers inherit this. One on another machine does not, and starts afresh."""
        self.shared["workers"] = count
        self.export(_FROM_CONTROLLER, json.dumps(self.shared))

    def export(self, name: str, value: str) -> None:
        """Set a variable for the child processes of this run."""
        os.environ[name] = value
        self.config.add_cleanup(lambda: os.environ.pop(name, None))  # type: ignore[arg-type]

    def notify(self, text: str) -> None:
        """Add a line to the summary, once for the whole run."""
        self.notices[text] = None
        getattr(self.config, "workeroutput", {})[_NOTICES] = list(self.notices)

    def warn(self, message: str, nodeid: str = "") -> None:
        if self.summarised:
            print(f"pytest-hermetic: {message}", file=sys.stderr)
            return
        # Straight to the summary: `filterwarnings = error` must not fail a clean-up.
        warning = pytest.PytestWarning(f"pytest-hermetic: {message}")
        self.config.hook.pytest_warning_recorded.call_historic(
            kwargs={
                "warning_message": WarningMessage(warning, type(warning), self.id, 0),
                "when": "runtest",
                "nodeid": nodeid,
                "location": None,
            }
        )

    def pytest_sessionfinish(self) -> None:
        clients = sys.modules.get("pytest_hermetic_workers._postgres.clients")
        if clients:
            for name in sorted(clients.gone):
                self.notify(
                    f"{name} has gone, so a reset may leave that client's connections stale."
                )
        # A server's URL looks like a safeguard, but by itself it only serves the fixtures.
        for kind in KINDS:
            if self.settings.of_server(kind, "url") and self._never_needed(kind):
                self.notify(
                    f"{kind}_url did nothing: no test asked for a worker_{kind} fixture, and "
                    f"without {kind}_env the application's connections are not checked."
                )

    def _never_needed(self, kind: str) -> bool:
        if kind in self.servers or kind in self.settings.checked_kinds() or not self._items():
            return False
        fixtures = {name for item in self._items() for name in getattr(item, "fixturenames", ())}
        return not any(name.startswith(f"worker_{kind}") for name in fixtures)

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        self.notices |= dict.fromkeys(getattr(node, "workeroutput", {}).get(_NOTICES, ()))

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        for notice in self.notices:
            terminalreporter.line(f"pytest-hermetic: {notice}", yellow=True)

    @pytest.hookimpl(tryfirst=True)
    def pytest_unconfigure(self) -> None:
        self.summarised = True

    def _items(self) -> list[pytest.Item]:
        return getattr(self.config.pluginmanager.get_plugin("session"), "items", [])


def is_small(item: pytest.Item) -> bool:
    for node in reversed(item.listchain()):
        sizes = {mark.name for mark in node.own_markers}.intersection(TestSize)
        if sizes:
            return sizes == {TestSize.SMALL}
    return False


def state_of(config: pytest.Config) -> WorkerState:
    if _STATE not in config.stash:
        config.stash[_STATE] = WorkerState(config)
        config.pluginmanager.register(config.stash[_STATE], "hermetic-workers-state")
    return config.stash[_STATE]
