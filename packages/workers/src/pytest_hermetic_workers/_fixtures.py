"""The fixtures. Each imports its machinery when it is first used, to keep start-up quick.

The audit event comes first in each, so that a small test is stopped before a server is touched.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Any

import pytest

from pytest_hermetic_workers._worker.identity import PORTS_PER_WORKER, VARIABLES, number_of

if TYPE_CHECKING:
    from pytest_hermetic_workers._worker.run import Run

_EVENT = "pytest_hermetic_workers.fixture"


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
    settings = run_of(request.config).settings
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
    from pytest_hermetic_workers._worker.ports import shift

    def ports(**base_ports: int) -> dict[str, int]:
        sys.audit(_EVENT, "worker_ports")
        shifted = shift(base_ports, number_of(run_of(pytestconfig).worker) * PORTS_PER_WORKER)
        run_of(pytestconfig).held.setdefault("ports", {}).update(shifted)
        return shifted

    return ports


@pytest.fixture(scope="session")
def worker_free_port(pytestconfig: pytest.Config) -> Callable[[], int]:
    """Each call returns a free TCP port that no other worker or simultaneous run is given."""
    from pytest_hermetic_workers._worker.ports import pool

    def free_port() -> int:
        sys.audit(_EVENT, "worker_free_port")
        port = pool.take()
        held = run_of(pytestconfig).held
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


def run_of(config: pytest.Config) -> Run:
    from pytest_hermetic_workers._worker import run

    return run.run_of(config)


def _database_url(config: pytest.Config, kind: str) -> str:
    from pytest_hermetic_workers._servers.joining import supervisor_of
    from pytest_hermetic_workers._servers.secrets import secret
    from pytest_hermetic_workers._servers.server import or_fail

    run = run_of(config)
    if kind not in run.settings.checked_kinds():
        pytest.fail(
            f"worker_{kind}_database_url needs {kind}_env, or private, in "
            "[tool.pytest-hermetic.workers]. If your application reads no variable, any name for "
            f"{kind}_env will do.",
            pytrace=False,
        )
    if kind == "postgres":
        or_fail(lambda: supervisor_of(run).ask("url", kind=kind))
    variables: Any = config.pluginmanager.get_plugin(VARIABLES)
    return secret(variables.addresses.url(kind))


def _url(request: pytest.FixtureRequest, kind: str) -> Any:
    is_set = kind in run_of(request.config).settings.checked_kinds()
    return request.getfixturevalue(f"worker_{kind}{'_database' * is_set}_url")


def _driver(*names: str) -> Any:
    from pytest_hermetic_workers._servers.lease import import_driver

    return import_driver(*names, extra=names[0])


# Of session scope, so that no test is charged for reaching the server, and a failure is kept.


@pytest.fixture(scope="session")
def _hermetic_postgres(pytestconfig: pytest.Config) -> object:
    from pytest_hermetic_workers._postgres.server import Postgres

    return Postgres.of(run_of(pytestconfig)).opened()


@pytest.fixture(scope="session")
def _hermetic_redis(pytestconfig: pytest.Config) -> object:
    from pytest_hermetic_workers._redis.server import Redis

    return Redis.of(run_of(pytestconfig)).opened()


@pytest.fixture(scope="session")
def _hermetic_openfga(pytestconfig: pytest.Config) -> Iterator[object]:
    from pytest_hermetic_workers._openfga.server import OpenFga

    server = OpenFga.of(run_of(pytestconfig)).opened()
    yield server
    server.close()
