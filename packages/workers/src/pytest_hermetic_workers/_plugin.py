"""Connects pytest's, xdist's and pytest-hermetic's hooks to this package."""

from __future__ import annotations

import os
import sys
from collections.abc import Generator, Sized
from contextlib import suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import pytest

from pytest_hermetic import Option, read_settings
from pytest_hermetic_workers._fixtures import (  # noqa: F401
    _hermetic_openfga,
    _hermetic_postgres,
    _hermetic_redis,
    override_dependency,
    run_of,
    worker_free_port,
    worker_openfga_config,
    worker_openfga_store,
    worker_ports,
    worker_postgres_connection,
    worker_postgres_database_url,
    worker_postgres_url,
    worker_redis_client,
    worker_redis_database_url,
    worker_redis_url,
)
from pytest_hermetic_workers._worker.identity import VARIABLES, reservers

if TYPE_CHECKING:
    from pytest_hermetic import Blocker

_USAGE = "hermetic-workers-usage"


@pytest.hookimpl(wrapper=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> Generator[None]:
    def reserve(kind: str) -> str | int | None:
        from pytest_hermetic_workers._environment import reservations

        return reservations.reserve(run_of(early_config), kind)

    reservers.append(reserve)
    early_config.add_cleanup(lambda: reservers.remove(reserve))
    options = early_config.known_args_namespace
    only_prints = options.help or options.version or options.hermetic_explain
    with suppress(*[pytest.UsageError] * bool(only_prints)):
        if _is_set_up(early_config) and (run := run_of(early_config)).settings.checked_kinds():
            from pytest_hermetic_workers._environment.variables import Variables

            early_config.pluginmanager.register(variables := Variables(run), VARIABLES)
            variables.set(with_servers=not only_prints)
    return (yield)


def _is_set_up(config: pytest.Config) -> bool:
    """If not, the rest of this package loads when a fixture or xdist needs it."""
    names = (name for name in os.environ if name.startswith("HERMETIC_"))
    is_given = any(name.endswith(("_URL", "_WORKERS_RUN")) for name in names)
    return is_given or bool(read_settings(config, "workers", dict))


class _Refusals:
    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item: pytest.Item, call: Any) -> Generator[None, Any, Any]:
        report = yield
        # Loaded only once a FastAPI app with overrides has served a request.
        if refusals := sys.modules.get("pytest_hermetic_workers._fastapi.refusals"):
            refusals.explain(item, call, report)
        return report


def pytest_configure(config: pytest.Config) -> None:
    is_set = config.pluginmanager.has_plugin(VARIABLES)
    if _is_set_up(config) and run_of(config).settings.checked_kinds() and not is_set:
        raise pytest.UsageError(
            "pytest-hermetic was loaded by a conftest.py, too late for private, postgres_env and "
            "redis_env. Load it with `-p hermetic`."
        )
    if "fastapi" in sys.modules or find_spec("fastapi"):
        config.pluginmanager.register(_Refusals(), "hermetic-workers-fastapi")
    if config.getoption("verbose", 0) > 0 or config.getoption("hermetic_report", None):
        from pytest_hermetic_workers._worker.usage import Usage

        config.pluginmanager.register(Usage(config), _USAGE)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config: pytest.Config, specs: Sized) -> None:
    run_of(config).tell_workers(len(specs))


@pytest.hookimpl(optionalhook=True)
def pytest_hermetic_closed_addresses(config: pytest.Config) -> dict[int | str, str]:
    """The network package asks, under --hermetic-kernel."""
    if not _is_set_up(config):
        return {}
    from pytest_hermetic_workers._environment.closed import closed_addresses

    return closed_addresses(run_of(config).settings)


def pytest_hermetic_blockers() -> list[type[Blocker]]:
    from pytest_hermetic_workers._checks.blocker import WorkersBlocker

    return [WorkersBlocker]


def pytest_hermetic_options() -> list[Option]:
    return [
        Option("workers.postgres_url", "The PostgreSQL server (default: a throwaway one)."),
        Option("workers.redis_url", "The Redis server (default: a throwaway one)."),
        Option("workers.openfga_url", "The OpenFGA server."),
        Option("workers.openfga_token", "The OpenFGA server's preshared key."),
        Option("workers.openfga_client_id", "The id of the OIDC client for OpenFGA."),
        Option("workers.openfga_client_secret", "That client's secret."),
        Option("workers.openfga_token_issuer", "The issuer that gives that client its tokens."),
        Option("workers.openfga_audience", "The audience to ask the issuer for."),
        Option("workers.openfga_scopes", "The scopes to ask the issuer for."),
        Option(
            "workers.private",
            "The servers that each worker gets its own of: postgres, redis.",
            protects=True,
        ),
        Option("workers.may_reach", "The URLs of other databases that the tests may use."),
        Option(
            "workers.postgres_env",
            "The variables that get the worker's PostgreSQL database.",
            protects=True,
        ),
        Option(
            "workers.redis_env",
            "The variables that get the worker's Redis database.",
            protects=True,
        ),
        Option("workers.postgres_options", "Settings for the throwaway PostgreSQL servers."),
        Option("workers.redis_options", "Settings for the throwaway Redis servers."),
        Option("workers.migrate", "A command or module:function that fills the database."),
        Option("workers.reset", "Whether each test starts from the same data (default: true)."),
        Option("workers.postgres_expose_tables", "Let worker_postgres_url see your own tables."),
        Option("workers.redis_databases", "The Redis databases that may be used, as in: 8-15."),
    ]


def pytest_hermetic_report_sections(config: pytest.Config) -> dict[str, object]:
    usage = config.pluginmanager.get_plugin(_USAGE)
    return {"workers": usage.rows() if usage else []}
