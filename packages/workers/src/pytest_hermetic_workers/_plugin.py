"""Connects pytest's, xdist's and pytest-hermetic's hooks to this package."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pytest

from pytest_hermetic import Option
from pytest_hermetic_workers import _run
from pytest_hermetic_workers._fixtures import (  # noqa: F401
    _hermetic_openfga,
    _hermetic_postgres,
    _hermetic_redis,
    override_dependency,
    worker_free_port,
    worker_openfga_store,
    worker_ports,
    worker_postgres_url,
    worker_redis_url,
)

if TYPE_CHECKING:
    from pytest_hermetic import Blocker

_USAGE = "hermetic-workers-usage"


def pytest_configure(config: pytest.Config) -> None:
    if config.getoption("verbose", 0) > 0 or config.getoption("hermetic_report", None):
        from pytest_hermetic_workers._usage import Usage

        config.pluginmanager.register(Usage(config), _USAGE)


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node: Any) -> None:
    _run.tell(node)


@pytest.hookimpl(trylast=True)
def pytest_sessionfinish(session: pytest.Session) -> None:
    # After the last fixture and the last worker, but in time for the summary of warnings.
    _run.stop_servers(session.config)


def pytest_hermetic_blockers() -> list[type[Blocker]]:
    from pytest_hermetic_workers._blocker import WorkersBlocker

    return [WorkersBlocker]


def pytest_hermetic_options() -> list[Option]:
    return [
        Option("workers.postgres_url", "The PostgreSQL server (default: a throwaway one)."),
        Option("workers.redis_url", "The Redis server (default: a throwaway one)."),
        Option("workers.openfga_url", "The OpenFGA server."),
        Option("workers.openfga_token", "The OpenFGA server's preshared key."),
    ]


def pytest_hermetic_report_sections(config: pytest.Config) -> dict[str, object]:
    usage = config.pluginmanager.get_plugin(_USAGE)
    return {"workers": usage.rows() if usage else []}
