"""The package's hooks and fixtures.

Every run loads this module, and most runs use none of the package. So each hook and fixture
imports what it needs only when it has something to do.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Generator, Iterator, Sized
from contextlib import closing
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import pytest

from pytest_hermetic import Option, read_settings

if TYPE_CHECKING:
    from pytest_hermetic import Blocker
    from pytest_hermetic_workers._worker.state import WorkerState

_USAGE = "hermetic-workers-usage"
_VARIABLES = "hermetic-workers-variables"
# A fixture raises this audit event first, so that a small test stops before it touches a server.
_EVENT = "pytest_hermetic_workers.fixture"

reservers: list[Callable[[str], str | int | None]] = []
"""`get_worker_redis_db` and its kin call the last. pytester can nest runs, and each adds one."""


@pytest.hookimpl(wrapper=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> Generator[None]:
    def reserve(kind: str) -> str | int | None:
        from pytest_hermetic_workers._environment import reservations

        return reservations.reserve(_worker(early_config), kind)

    reservers.append(reserve)
    early_config.add_cleanup(lambda: reservers.remove(reserve))
    options = early_config.known_args_namespace
    only_prints = options.help or options.version or options.hermetic_explain
    try:
        if _checks_connections(early_config):
            from pytest_hermetic_workers._environment.variables import Variables

            variables = Variables(_worker(early_config))
            early_config.pluginmanager.register(variables, _VARIABLES)
            variables.set(with_servers=not only_prints)
    except pytest.UsageError:
        if not only_prints:
            raise
    return (yield)


def _has_settings(config: pytest.Config) -> bool:
    for name in os.environ:
        if name.startswith("HERMETIC_") and name.endswith(("_URL", "_WORKERS_RUN")):
            return True
    return bool(read_settings(config, "workers", dict))


def _checks_connections(config: pytest.Config) -> bool:
    return _has_settings(config) and bool(_worker(config).settings.checked_kinds())


class _Refusals:
    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item: pytest.Item, call: Any) -> Generator[None, Any, Any]:
        report = yield
        # Loaded only once a FastAPI app with overrides has served a request.
        refusals = sys.modules.get("pytest_hermetic_workers._fastapi.refusals")
        if refusals:
            refusals.explain(item, call, report)
        return report


def pytest_configure(config: pytest.Config) -> None:
    if _checks_connections(config) and not config.pluginmanager.has_plugin(_VARIABLES):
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
    _worker(config).tell_workers(len(specs))


@pytest.hookimpl(optionalhook=True)
def pytest_hermetic_closed_addresses(config: pytest.Config) -> dict[int | str, str]:
    """Tell the network package which addresses --hermetic-kernel should close."""
    if not _has_settings(config):
        return {}
    from pytest_hermetic_workers._environment.closed import closed_addresses

    return closed_addresses(_worker(config).settings)


def pytest_hermetic_blockers() -> list[type[Blocker]]:
    from pytest_hermetic_workers._blocker import WorkersBlocker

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


@pytest.fixture(scope="session")
def worker_postgres_database_url(pytestconfig: pytest.Config) -> str:
    """The URL of the database that `postgres_env` gives the application, for any driver."""
    return _database_url(pytestconfig, "postgres")


@pytest.fixture(scope="session")
def worker_redis_database_url(pytestconfig: pytest.Config) -> str:
    """The URL of the database that `redis_env` gives the application."""
    return _database_url(pytestconfig, "redis")


@pytest.fixture
def worker_postgres_connection(request: pytest.FixtureRequest) -> Iterator[Any]:
    """A psycopg (or else psycopg2) connection in autocommit mode, to the worker's database."""
    sys.audit(_EVENT, "worker_postgres_connection")
    with closing(_driver("psycopg", "psycopg2").connect(_url(request, "postgres"))) as connection:
        connection.autocommit = True
        yield connection


@pytest.fixture
def worker_redis_client(request: pytest.FixtureRequest) -> Iterator[Any]:
    """A redis-py (or else valkey-py) client of the worker's database."""
    sys.audit(_EVENT, "worker_redis_client")
    with _driver("redis", "valkey").from_url(_url(request, "redis")) as client:
        yield client


@pytest.fixture
def worker_postgres_url(request: pytest.FixtureRequest) -> Iterator[str]:
    """A PostgreSQL URL whose search_path leads with an empty schema of this worker's own."""
    sys.audit(_EVENT, "worker_postgres_url")
    yield from request.getfixturevalue("_hermetic_postgres").for_test()


@pytest.fixture
def worker_redis_url(request: pytest.FixtureRequest) -> Iterator[str]:
    """The URL of an empty Redis database of this worker's own, in which FLUSHDB is safe."""
    sys.audit(_EVENT, "worker_redis_url")
    settings = _worker(request.config).settings
    if settings.reset and "redis" in settings.checked_kinds():
        yield _url(request, "redis")  # The application's own, which is reset already.
    else:
        yield from request.getfixturevalue("_hermetic_redis").for_test()


@pytest.fixture
def worker_openfga_store(request: pytest.FixtureRequest) -> Iterator[str]:
    """The id of an OpenFGA store of this worker's own, with no tuples in it."""
    sys.audit(_EVENT, "worker_openfga_store")
    yield from request.getfixturevalue("_hermetic_openfga").for_test()


@pytest.fixture
def worker_openfga_config(request: pytest.FixtureRequest) -> object:
    """An openfga-sdk `ClientConfiguration` with the URL, the credentials and this test's store."""
    sys.audit(_EVENT, "worker_openfga_config")
    store = request.getfixturevalue("worker_openfga_store")
    return request.getfixturevalue("_hermetic_openfga").configuration(store)


# The port fixtures are session-wide so that the fixture that starts a compose file can use them.
# No test is charged for their set-up, so they raise the event when they are called.


@pytest.fixture(scope="session")
def worker_ports(pytestconfig: pytest.Config) -> Callable[..., dict[str, int]]:
    """Map base ports to this worker's: `worker_ports(db=9432)` is `{"db": 9532}` on gw1."""
    from pytest_hermetic_workers._worker.identity import PORTS_PER_WORKER, number_of
    from pytest_hermetic_workers._worker.ports import shift

    def ports(**base_ports: int) -> dict[str, int]:
        sys.audit(_EVENT, "worker_ports")
        worker = _worker(pytestconfig)
        shifted = shift(base_ports, number_of(worker.id) * PORTS_PER_WORKER)
        worker.held.setdefault("ports", {}).update(shifted)
        return shifted

    return ports


@pytest.fixture(scope="session")
def worker_free_port(pytestconfig: pytest.Config) -> Callable[[], int]:
    """Each call returns a free TCP port that no other worker or simultaneous run is given."""
    from pytest_hermetic_workers._worker.ports import pool

    def free_port() -> int:
        sys.audit(_EVENT, "worker_free_port")
        port = pool.take()
        held = _worker(pytestconfig).held
        held["free_ports"] = held.get("free_ports", 0) + 1
        return port

    return free_port


@pytest.fixture
def override_dependency() -> Iterator[Callable[..., None]]:
    """`override_dependency(app, dependency, replacement)` overrides it for this test."""
    from pytest_hermetic_workers._fastapi.overrides import Overrides

    overrides = Overrides()
    yield overrides.set
    overrides.undo()


def _worker(config: pytest.Config) -> WorkerState:
    from pytest_hermetic_workers._worker.state import state_of

    return state_of(config)


def _database_url(config: pytest.Config, kind: str) -> str:
    from pytest_hermetic_workers._servers.joining import supervisor_of
    from pytest_hermetic_workers._servers.messages import secret
    from pytest_hermetic_workers._servers.server import or_fail

    worker = _worker(config)
    if kind not in worker.settings.checked_kinds():
        pytest.fail(
            f"worker_{kind}_database_url needs {kind}_env, or private, in "
            "[tool.pytest-hermetic.workers]. If your application reads no variable, any name for "
            f"{kind}_env will do.",
            pytrace=False,
        )
    if kind == "postgres":
        or_fail(lambda: supervisor_of(worker).ask("url", kind=kind))
    variables: Any = config.pluginmanager.get_plugin(_VARIABLES)
    return secret(variables.addresses.url(kind))


def _url(request: pytest.FixtureRequest, kind: str) -> Any:
    if kind in _worker(request.config).settings.checked_kinds():
        return request.getfixturevalue(f"worker_{kind}_database_url")
    return request.getfixturevalue(f"worker_{kind}_url")


def _driver(*names: str) -> Any:
    from pytest_hermetic_workers._servers.lease import import_driver

    return import_driver(*names, extra=names[0])


# These have session scope, so no test is charged for reaching a server, and pytest keeps a failure.


@pytest.fixture(scope="session")
def _hermetic_postgres(pytestconfig: pytest.Config) -> object:
    from pytest_hermetic_workers._postgres.server import Postgres

    return Postgres.of(_worker(pytestconfig)).opened()


@pytest.fixture(scope="session")
def _hermetic_redis(pytestconfig: pytest.Config) -> object:
    from pytest_hermetic_workers._redis.server import Redis

    return Redis.of(_worker(pytestconfig)).opened()


@pytest.fixture(scope="session")
def _hermetic_openfga(pytestconfig: pytest.Config) -> Iterator[object]:
    from pytest_hermetic_workers._openfga.server import OpenFga

    server = OpenFga.of(_worker(pytestconfig)).opened()
    yield server
    server.close()
