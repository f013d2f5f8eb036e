"""The whole state of a worker's database: reading it, and going back to it."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres import clients, objects, transactions
from pytest_hermetic_workers._postgres.drivers import (
    LOCK_NOT_AVAILABLE,
    Connection,
    connect,
    sqlstate,
)
from pytest_hermetic_workers._postgres.rows import Contents, Position, Rows
from pytest_hermetic_workers._servers.history import replayed
from pytest_hermetic_workers._servers.lease import Warn

_PASSES, _ATTEMPTS = 4, 4
_SESSION = {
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
_STATUS = f"SELECT ({objects.VERSION}), array_to_string(ARRAY({transactions.WRITERS}), ' ')"
_SERVER = """
SELECT concat(count(*), ':', sum(xmin::text::int8), ':', sum(pg_stat_get_db_numbackends(oid))
    FILTER (WHERE datname ~ '(^|_)postgres$' AND datname <> current_database()))
FROM pg_catalog.pg_database
"""
_ENDED = (
    "a transaction was left open, so its connection was ended. Commit or roll back before the "
    "test ends. If a fixture keeps one transaction across tests, set reset = false."
)


class State(NamedTuple):
    objects: objects.Objects
    rows: dict[str, Rows]
    sequences: dict[str, Position]
    writers: dict[str, bool]
    """Open transactions. A fixture's may stay, as Django's for `setUpTestData` does."""


class PostgresStore:
    """It works in place, so that the application's connections live on."""

    def __init__(self, url: str, role: str, remake: Callable[[], None], warn: Warn) -> None:
        self._url, self._role, self._remake, self._warn = url, role, remake, warn
        self._connection: Connection | None = None
        self._contents: Contents | None = None
        self._version = ""
        self._type_ids: set[int] = set()
        self._stale_clients = False

    def read(self) -> State:
        try:
            contents, writers = self._refresh()
            rows, sequences = contents.read()
        except Exception:
            self.close()
            raise
        return State(self._catalogue.objects, rows, sequences, dict.fromkeys(writers, True))

    def read_template(self, url: str) -> State:
        """Read the database that this one was cloned from, whose rows have the same stamps."""
        self.disconnect()
        own, self._url = self._url, url
        try:
            return self.read()
        finally:
            self.disconnect()
            self._url = own

    @staticmethod
    def replay(before: State, after: State, onto: State) -> State:
        return State(
            replayed(before.objects, after.objects, onto.objects),
            replayed(before.rows, after.rows, onto.rows, Rows.replayed),
            replayed(before.sequences, after.sequences, onto.sequences),
            replayed(before.writers, after.writers, onto.writers),
        )

    def restore(self, state: State) -> None:
        remade = False
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                if self._restore_in_place(state):
                    break
                if remade or not attempts_left:
                    raise ResourceError(self._differences(state))
                self.close()
                self._remake()
                remade = self._stale_clients = True
            except Exception as error:
                self._recover(error, state, attempts_left)
        if self._stale_clients:
            self._stale_clients = False
            clients.renew_all(disconnected=remade)
        if remade:
            self._warn(
                "an object was dropped that only the template can bring back, so the database was "
                "made anew. That ended every connection to it."
            )

    def server_version(self) -> str | None:
        """Return what changes with the server's list of databases, if that is quick to tell."""
        with suppress(Exception):
            if self._connection is not None:
                return str(self._connection.query("EXECUTE hermetic_server")[0][0])
        return None

    def close(self) -> None:
        self.disconnect()
        self._contents = None

    def disconnect(self) -> None:
        """What has been read is kept, and serves for as long as the schema stays the same."""
        connection, self._connection = self._connection, None
        if connection is not None:
            with suppress(Exception):
                connection.close()

    def _restore_in_place(self, state: State) -> bool:
        version, writers = self._status()
        connection = self._connected()
        if writers - state.writers.keys():
            if transactions.end_writers(connection, writers - state.writers.keys()):
                self._warn(_ENDED)
            version = self._status()[0]
        contents = self._contents_at(version)
        catalogue = self._catalogue
        # Rows come between the passes, since a constraint can be made only on the right ones.
        for _ in range(_PASSES):
            if catalogue.objects is not state.objects and catalogue.objects != state.objects:
                self._stale_clients = True
                catalogue.approach(state.objects)
                contents = self._contents_at(self._status()[0], catalogue_is_read=True)
            complete = catalogue.objects is state.objects or catalogue.objects == state.objects
            try:
                contents.restore(state.rows, state.sequences)
            except Exception as error:
                if complete or sqlstate(error) in (None, LOCK_NOT_AVAILABLE):
                    raise
            if contents.altered:
                self._version = self._status()[0]
            if complete:
                catalogue.objects = state.objects
                return True
        return False

    def _recover(self, error: Exception, state: State, attempts_left: int) -> None:
        self.close()
        code = sqlstate(error)
        if code == LOCK_NOT_AVAILABLE and not attempts_left:
            raise ResourceError(
                "the database cannot be reset, because a fixture's open transaction holds a lock "
                "that is needed. If your fixtures roll back by themselves, set reset = false."
            ) from None
        if isinstance(error, ResourceError) or not attempts_left:
            raise error
        if code == LOCK_NOT_AVAILABLE:
            if transactions.end_lock_holders(self._connected(), state.writers):
                self._warn(_ENDED)
        else:
            try:
                self._connected()
            except Exception:  # The test has dropped the database itself.
                self._remake()
                clients.renew_all(disconnected=True)

    def _refresh(self) -> tuple[Contents, set[str]]:
        version, writers = self._status()
        return self._contents_at(version), writers

    def _status(self) -> tuple[str, set[str]]:
        try:
            version, writers = self._connected().query("EXECUTE hermetic_status")[0]
        except Exception:  # It was idle for long, or a fixture has ended every connection.
            self.disconnect()
            version, writers = self._connected().query("EXECUTE hermetic_status")[0]
        return version, set(writers.split())

    def _contents_at(self, version: str, *, catalogue_is_read: bool = False) -> Contents:
        connection = self._connected()
        if self._contents is None or version != self._version:
            if not catalogue_is_read:
                self._catalogue.read()
            self._stale_clients |= not self._type_ids <= self._catalogue.type_ids
            self._type_ids = self._catalogue.type_ids
        elif self._contents.is_on(connection):
            return self._contents
        self._contents, self._version = Contents(connection, self._contents), version
        return self._contents

    def _connected(self) -> Connection:
        if self._connection is None:
            connection = self._connection = connect(self._url, role=self._role, **_SESSION)
            connection.execute(
                f"PREPARE hermetic_status AS {_STATUS}; PREPARE hermetic_server AS {_SERVER}"
            )
            if self._contents is None:
                self._catalogue = objects.Catalogue(connection)
            self._catalogue.move_to(connection)
        return self._connection

    def _differences(self, state: State) -> str:
        now, wanted = self._catalogue.objects, state.objects
        names = [" ".join(key) for key in wanted | now if now.get(key) != wanted.get(key)]
        return (
            f"a test changed what cannot be put back: {', '.join(names[:5])}. "
            f"{self._catalogue.problem}\nMake it in `migrate`, whose work can always be put back, "
            "or set reset = false."
        )
