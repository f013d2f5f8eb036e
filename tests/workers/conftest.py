import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack

import psycopg
import pytest
import redis

from support import servers
from workers.support import PASSWORD, Run, assert_unharmed


class Visitor(redis.Redis):
    """Stays connected for one command only: a worker passes over a database that has a client."""

    def execute_command(self, *args, **options):
        try:
            return super().execute_command(*args, **options)
        finally:
            self.connection_pool.disconnect()


@pytest.fixture(scope="session")
def postgres_server():
    with servers.postgres() as url:
        yield url


@pytest.fixture
def own_redis_server():
    with servers.redis() as url:
        yield url


@pytest.fixture
def project(pytester, monkeypatch, tmp_path_factory):
    """A project whose runs load only this plugin and xdist, and know of no server."""
    for name in list(os.environ):
        if name.startswith(("HERMETIC_", "PYTEST_XDIST_")) and name != "HERMETIC_CONTRACTS":
            monkeypatch.delenv(name)
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    monkeypatch.setenv("PYTEST_ADDOPTS", "-p hermetic -p xdist -p no:cacheprovider")
    # Where no bytecode is kept, compiling pytest and the drivers is most of each run's time.
    if sys.dont_write_bytecode:
        monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
        monkeypatch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path_factory.getbasetemp() / "bytecode"))
    return pytester


@pytest.fixture
def start(project):
    """Start a run of the project in the background."""
    with ExitStack() as stack:

        def start(*arguments):
            output = stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8"))
            process = subprocess.Popen(
                [sys.executable, "-m", "pytest", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return Run(process, output)

        yield start


@pytest.fixture
def postgres(project, postgres_server, monkeypatch):
    """A connection to a new database, at which the project's runs are aimed."""
    name = f"db_{os.urandom(4).hex()}"
    url = f"{postgres_server.rpartition('/')[0]}/{name}"
    with psycopg.connect(postgres_server, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        monkeypatch.setenv("HERMETIC_POSTGRES_URL", url)
        with psycopg.connect(url, autocommit=True) as connection:
            yield connection
        admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def developer(project, postgres, postgres_server, monkeypatch):
    """As `postgres`, but for a role that has CREATEDB and is no superuser, and with data."""
    name, port = postgres.info.dbname, postgres.info.port
    postgres.execute(f"CREATE ROLE {name} LOGIN CREATEDB PASSWORD '{PASSWORD}'")
    postgres.execute(f"ALTER DATABASE {name} OWNER TO {name}; SET ROLE {name}")
    postgres.execute("CREATE TABLE users (id int, name text); INSERT INTO users VALUES (7, 'mine')")
    postgres.execute("RESET ROLE")
    url = f"postgresql://{name}:{PASSWORD}@127.0.0.1:{port}/{name}"
    monkeypatch.setenv("HERMETIC_POSTGRES_URL", url)
    monkeypatch.setenv("DATABASE_URL", url)
    return postgres


@pytest.fixture
def databases(project, redis_server, monkeypatch):
    """A client for each of the 16 databases of the server at which the runs are aimed."""
    monkeypatch.setenv("HERMETIC_REDIS_URL", redis_server)
    with ExitStack() as stack:
        clients = [
            stack.enter_context(Visitor.from_url(f"{redis_server}/{n}", decode_responses=True))
            for n in range(16)
        ]
        clients[0].flushall()
        yield clients


@pytest.fixture
def machine(project, developer, databases, redis_server, monkeypatch):
    """A developer's two servers, of which no setting tells. Their data must stay as it is."""
    monkeypatch.setenv("DEVELOPERS_POSTGRES", os.environ["DATABASE_URL"])
    monkeypatch.setenv("DEVELOPERS_REDIS", redis_server)
    for name in ("HERMETIC_POSTGRES_URL", "HERMETIC_REDIS_URL", "DATABASE_URL"):
        monkeypatch.delenv(name)
    for number in (0, 10):
        databases[number].set("mine", "precious")
    yield project
    assert_unharmed(developer)
    kept = {number: keys for number, client in enumerate(databases) if (keys := client.keys())}
    assert kept == {0: ["mine"], 10: ["mine"]}


@pytest.fixture
def shared(machine, monkeypatch):
    """As `machine`, and the runs take their databases on those servers."""
    for kind in ("POSTGRES", "REDIS"):
        monkeypatch.setenv(f"HERMETIC_{kind}_URL", os.environ[f"DEVELOPERS_{kind}"])
    return machine
