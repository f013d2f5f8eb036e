"""What a worker's connections may reach, as plain data that its child processes get too."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from pytest_hermetic import intercept

LOOPBACK = "127.0.0.1"
USUAL_PORTS = (5432, 6379)
MIGRATE = 0
"""The id that `migrate` has in place of a worker's."""
OWN = "pytest-hermetic"
"""The application name of the plugin's own connections, which are not checked."""
LOADERS = ("dotenv", "environ", "environs", "pytest_dotenv", "pytest_env")
"""The packages that copy a file into the environment."""

_DRIVERS = "psycopg psycopg2 asyncpg pg8000 redis valkey"
_OTHER_DRIVERS = """sqlite3 _sqlite3 MySQLdb pymysql mysql aiomysql asyncmy pymongo duckdb pyodbc
    pymssql oracledb apsw"""
_STEPS = "pytest_hermetic_workers._connections.steps"


class Policy(NamedTuple):
    supervisor: tuple[int, str] | None
    """Its port and its key. A run that only prints has none."""
    worker: int
    """The worker's process id, by which the supervisor knows it."""
    name: str = ""
    """The name of the worker's database. Any whose name contains this is the worker's too."""
    variables: Mapping[str, Sequence[str]] = {}
    """For each kind of server that is checked, the variables that hold its URL."""
    private: Sequence[str] = ()
    may_reach: Sequence[str] = ()
    relays: Mapping[str, int] = {}
    """For each throwaway server, the port that the variables give."""
    shared: Mapping[str, Sequence[tuple[str, int]]] = {}
    """For each server of the user's own, its addresses."""
    databases: Sequence[str] = ()
    numbers: Sequence[int] = ()
    """The PostgreSQL databases and the Redis numbers that the variables name."""
    libpq: Mapping[str, tuple[str | None, str | None]] = {}
    """What each of libpq's variables held before the run, and what the run has set it to."""
    has_search: bool = False
    """Whether the user's own Redis has the search module, to which any FLUSHDB is a FLUSHALL."""

    @property
    def is_migrating(self) -> bool:
        return self.worker == MIGRATE

    def may_make(self, kind: str, database: str) -> bool:
        """Whether a missing database of a throwaway server is made when it is asked for."""
        return kind in self.private or database in self.databases

    def enforce(self) -> Callable[[], None]:
        """Check each connection, here and in child processes. Return a function that stops it."""
        packages = [_DRIVERS, *LOADERS, *(_OTHER_DRIVERS.split() if self.is_migrating else ())]
        return intercept(" ".join(packages), f"{_STEPS}:steps", json.dumps(self))

    def enforce_on_redis_commands(self) -> Callable[[], None]:
        return intercept("redis valkey", f"{_STEPS}:redis_commands", json.dumps(self))
