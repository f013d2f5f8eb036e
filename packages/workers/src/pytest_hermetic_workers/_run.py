"""What one pytest process knows of its run, and xdist's way of telling the workers."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import pytest

from pytest_hermetic_workers._identity import get_worker_id

_INPUT = "hermetic_workers_run"
_RUN = pytest.StashKey[tuple[str, str]]()
_HELD = pytest.StashKey[dict[str, Any]]()


def worker_id(config: pytest.Config) -> str:
    return str(_worker_input(config).get("workerid") or get_worker_id())


def worker_count(config: pytest.Config) -> int:
    return int(_worker_input(config).get("workercount", 1))


def held(config: pytest.Config) -> dict[str, Any]:
    """Return the resources that this worker has taken, as plain data."""
    return config.stash.setdefault(_HELD, {})


def place(config: pytest.Config) -> tuple[str, str]:
    """Return the run's directory, which may not exist yet, and the tag of its owner."""
    if given := _worker_input(config).get(_INPUT):
        return given[0], given[1]
    if _RUN not in config.stash:
        import tempfile

        from pytest_hermetic_workers import _owner

        name = _owner.directory_prefix(_owner.tag(), "run") + os.urandom(8).hex()
        config.stash[_RUN] = os.path.join(tempfile.gettempdir(), name), _owner.tag()
        config.add_cleanup(lambda: stop_servers(config))
    return config.stash[_RUN]


def tell(node: Any) -> None:
    # A worker on another machine starts and stops servers of its own.
    if node.gateway.spec.popen and not node.gateway.spec.via:
        node.workerinput[_INPUT] = place(node.config)


def stop_servers(config: pytest.Config) -> None:
    if _RUN in config.stash and (directory := Path(config.stash[_RUN][0])).exists():
        from pytest_hermetic_workers._throwaway import stop_all

        try:
            stop_all(directory)
        except Exception as error:
            warn(config, f"could not stop a throwaway server: {error}")


def warn(config: pytest.Config, message: str) -> None:
    # Straight to the summary: `filterwarnings = error` must not turn a clean-up into a failure.
    from warnings import WarningMessage

    warning = pytest.PytestWarning(f"pytest-hermetic: {message}")
    config.hook.pytest_warning_recorded.call_historic(
        kwargs={
            "warning_message": WarningMessage(warning, type(warning), worker_id(config), 0),
            "when": "runtest",
            "nodeid": "",
            "location": None,
        }
    )


def _worker_input(config: pytest.Config) -> dict[str, Any]:
    return getattr(config, "workerinput", {})
