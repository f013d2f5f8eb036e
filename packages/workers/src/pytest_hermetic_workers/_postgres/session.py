"""The reset's own connection to one database.

A test may end that connection at any time, and so may the server. So it connects whenever it is
used. Its settings make values read the same each time, whatever defaults the test has changed.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, TypeVar

from pytest_hermetic_workers._postgres.drivers import Connection, connect, is_refusal, sqlstate

T = TypeVar("T")

_SETTINGS = {
    "role": "none",
    "lock_timeout": "1s",
    # DROP DATABASE, and CREATE DATABASE from a template, wait 5 seconds for others to leave.
    "idle_session_timeout": "2s",
    "DateStyle": "ISO",
    "IntervalStyle": "postgres",
    "TimeZone": "UTC",
    "extra_float_digits": "3",
    "check_function_bodies": "off",
    "max_parallel_workers_per_gather": "0",
    "default_transaction_read_only": "off",
    "default_transaction_isolation": "read committed",
}
_WITHOUT_TRIGGERS = """
SELECT set_config('session_replication_role', 'replica', false)
WHERE current_setting('is_superuser')::bool
"""


class ResetSession:
    def __init__(self, url: str) -> None:
        self._url = url
        self._connection: Connection | None = None
        self._in_transaction = False
        self._prepared: dict[str, str] = {}

    def execute(self, statements: str) -> None:
        self._use(lambda connection: connection.execute(statements))

    def query(self, statement: str) -> Sequence[Sequence[Any]]:
        return self._use(lambda connection: connection.query(statement))

    def prepared(self, statement: str) -> Sequence[Sequence[Any]]:
        def run(connection: Connection) -> Sequence[Sequence[Any]]:
            if statement not in self._prepared:
                name = f"hermetic_{len(self._prepared)}"
                connection.execute(f"PREPARE {name} AS {statement}")
                self._prepared[statement] = name
            return connection.query(f"EXECUTE {self._prepared[statement]}")

        return self._use(run)

    def try_each(self, statements: list[str]) -> dict[str, Exception]:
        """Run the statements in whatever order works. Return those that always fail."""
        failed = {}
        for statement in statements:
            try:
                self.execute(statement)
            except Exception as error:
                if not is_refusal(error):
                    raise
                failed[statement] = error
                self.execute("ROLLBACK")  # It may have had a BEGIN of its own.
        return failed if len(failed) == len(statements) else self.try_each(list(failed))

    @contextmanager
    def supposing(self, statements: list[str]) -> Iterator[None]:
        """Run the statements for the sake of the queries in the block, and then roll them back."""
        try:
            if statements:
                self.execute("; ".join(["BEGIN", *statements]))
                self._in_transaction = True
            yield
        finally:
            self._in_transaction = False
            if statements:
                self.execute("ROLLBACK")

    @contextmanager
    def moved_to(self, url: str) -> Iterator[None]:
        self.close()
        own = self._url
        self._url = url
        try:
            yield
        finally:
            self.close()
            self._url = own

    @cached_property
    def version(self) -> int:
        return int(self.query("SHOW server_version_num")[0][0]) // 10000

    def deallocate(self) -> None:
        self.execute("DEALLOCATE ALL")
        self._prepared = {}

    @property
    def is_open(self) -> bool:
        return self._connection is not None

    def close(self) -> None:
        if self._connection is not None:
            with suppress(Exception):
                self._connection.close()
        self._connection = None
        self._prepared = {}

    def _use(self, action: Callable[[Connection], T]) -> T:
        if self._connection is not None:
            try:
                return action(self._connection)
            except Exception as error:
                is_disconnected = (sqlstate(error) or "08").startswith(("08", "57P"))
                if self._in_transaction or not is_disconnected:
                    raise
                self.close()
        self._connection = connect(self._url, **_SETTINGS)
        self._connection.query(_WITHOUT_TRIGGERS)
        return action(self._connection)
