"""The plugin's own connections to PostgreSQL, through whichever driver the project has."""

import asyncio
from collections.abc import Coroutine, Sequence
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import Any, Protocol

from pytest_hermetic_workers._servers.lease import TIMEOUT, import_driver
from pytest_hermetic_workers._worker.policy import OWN

LOCK_NOT_AVAILABLE = "55P03"
OBJECT_IN_USE = "55006"

_SETTINGS = {
    "lock_timeout": "2s",
    "statement_timeout": "5min",
    "idle_session_timeout": "0",
    "synchronous_commit": "off",
    "client_min_messages": "error",
    "standard_conforming_strings": "on",
    "jit": "off",
    "tcp_keepalives_idle": "60",
}


class Connection(Protocol):
    def execute(self, statements: str) -> None:
        """Run statements as one transaction."""

    def query(self, statement: str) -> Sequence[Sequence[Any]]: ...

    def close(self) -> None: ...


def find_driver() -> ModuleType:
    return import_driver("psycopg", "psycopg2", "asyncpg", extra="psycopg")


def connect(url: str, **settings: str) -> Connection:
    """Connect for the plugin's own work, whatever defaults the role and the server have."""
    driver = find_driver()
    connection = (_Asyncpg if driver.__name__ == "asyncpg" else _Psycopg)(driver, url)
    wanted = ", ".join(
        f"('{name.lower()}', {literal(value)})" for name, value in (_SETTINGS | settings).items()
    )
    connection.query(
        f"SELECT pg_catalog.set_config(name, value, false) FROM (VALUES {wanted}) w (name, value) "
        "WHERE pg_catalog.current_setting(name, true) IS NOT NULL"
    )
    return connection


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def sqlstate(error: Exception) -> str | None:
    return getattr(error, "sqlstate", None) or getattr(error, "pgcode", None)


def is_refusal(error: Exception) -> bool:
    """Whether the server has found fault with the statement itself."""
    return sqlstate(error) not in (None, LOCK_NOT_AVAILABLE)


class _Psycopg:
    def __init__(self, driver: ModuleType, url: str) -> None:
        self._connection = driver.connect(
            url, connect_timeout=TIMEOUT, client_encoding="utf8", application_name=OWN
        )
        self._connection.autocommit = True
        if driver.__name__ == "psycopg":
            # Or it would deallocate our prepared statements along with its own.
            self._connection.prepare_threshold = None

    def execute(self, statements: str) -> None:
        with self._connection.cursor() as cursor:
            cursor.execute(statements)

    def query(self, statement: str) -> Sequence[Sequence[Any]]:
        with self._connection.cursor() as cursor:
            cursor.execute(statement)
            return list(cursor.fetchall())

    def close(self) -> None:
        self._connection.close()


class _Asyncpg:
    def __init__(self, driver: ModuleType, url: str) -> None:
        self._loop = asyncio.new_event_loop()
        try:
            connecting = driver.connect(
                url,
                timeout=TIMEOUT,
                statement_cache_size=0,
                server_settings={"application_name": OWN},
            )
            self._connection = self._run(connecting)
        except BaseException:
            self._loop.close()
            raise

    def execute(self, statements: str) -> None:
        self._run(self._connection.execute(statements))

    def query(self, statement: str) -> Sequence[Sequence[Any]]:
        return list(self._run(self._connection.fetch(statement)))

    def close(self) -> None:
        try:
            self._run(self._connection.close(timeout=TIMEOUT))
        finally:
            self._loop.close()

    def _run(self, call: Coroutine[Any, Any, Any]) -> Any:
        # An async test may ask for the fixture while its own loop is running in this thread.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(self._loop.run_until_complete, call).result()
