"""A PostgreSQL schema for one worker."""

from contextlib import ExitStack, suppress
from itertools import count
from typing import Any

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres import clients, search_path, urls
from pytest_hermetic_workers._postgres.drivers import Connection, connect
from pytest_hermetic_workers._postgres.ownership import LOCK_SPACE, is_abandoned, lock_key, mark
from pytest_hermetic_workers._servers.lease import Warn

_DROP_ATTEMPTS = 2

_COMMENTS = """
SELECT nspname::text, obj_description(oid, 'pg_namespace') FROM pg_namespace
WHERE nspname ~ '^test_worker_[a-z0-9_]+$' AND pg_has_role(nspowner, 'USAGE')
"""
_CONTENTS = """
WITH RECURSIVE contents (classid, objid) AS (
    SELECT tableoid, oid FROM pg_namespace WHERE nspname = '{name}'
    UNION
    SELECT d.classid, d.objid
    FROM pg_depend d JOIN contents c ON d.refclassid = c.classid AND d.refobjid = c.objid
    WHERE d.deptype <> 'n' OR c.classid = 'pg_namespace'::regclass
)
"""
_OUTSIDE_DEPENDANTS = f"""{_CONTENTS}
SELECT DISTINCT pg_describe_object(d.classid, d.objid, d.objsubid)
FROM pg_depend d JOIN contents c ON d.refclassid = c.classid AND d.refobjid = c.objid
WHERE (d.classid, d.objid) NOT IN (SELECT * FROM contents) AND d.classid <> 'pg_cast'::regclass
"""
# Only a connection of the tests' own role that holds a lock inside the schema. A backup holds
# such locks too, and is left to finish.
_END_BLOCKERS = f"""{_CONTENTS}
SELECT pg_terminate_backend(pid) FROM pg_stat_activity
WHERE pid <> pg_backend_pid() AND usename = session_user AND application_name <> 'pg_dump'
    AND pid IN (
        SELECT l.pid FROM pg_locks l JOIN contents c
            ON c.classid = coalesce(l.classid, 'pg_class'::regclass)
            AND c.objid = coalesce(l.objid, l.relation)
        WHERE l.database = (SELECT oid FROM pg_database WHERE datname = current_database())
    )
"""
_IS_EMPTY = """
SELECT 1 FROM pg_namespace n
WHERE nspname = '{name}' AND obj_description(oid, 'pg_namespace') = '{mark}'
    AND NOT EXISTS (SELECT FROM pg_depend WHERE refclassid = n.tableoid AND refobjid = n.oid)
"""


class SchemaLease:
    """From the first test to `close` the schema always exists, if only empty.

    PostgreSQL skips a missing schema, so a kept connection would write to the next on its path.
    """

    def __init__(
        self, url: str, plain_name: str, expose_tables: bool, warn: Warn, notify: Warn
    ) -> None:
        self._url = urls.plain(url)
        self._plain_name, self._expose_tables = plain_name, expose_tables
        self._warn, self._notify = warn, notify
        self._connection: Connection | None = None
        self._usual_path: list[str] = []
        self._made = self._lands = False
        self._mark = ""
        self._lent: str | None = None
        self._stuck: set[str] = set()
        self._exit = ExitStack()
        self.held: str | None = None

    def open(self) -> None:
        self._claim()
        self._exit.callback(clients.adapt_sqlalchemy())

    def lend(self) -> str:
        """Return the name for the tests' own code to use, which may create the schema itself."""
        self._lent = self._lent or self.held
        assert self._lent is not None
        return self._lent

    def prepare(self) -> str:
        try:
            if self._made and self.held not in self._droppable():
                self._made = False  # Between two tests, so it is not a test that has replaced it.
            self._make_empty()
        except Exception:
            # The connection broke, or a schema has appeared under the name since it was claimed.
            self._claim()
            self._make_empty()
        assert self.held is not None
        path = self._usual_path
        if not self._expose_tables:
            path = search_path.without_users_tables(self._connected(), path, self._notify)
        url = urls.with_search_path(self._url, [self.held, *path])
        if not self._lands:
            search_path.check_lands_in(url, self.held)
            self._lands = True
        return url

    def clean(self) -> None:
        try:
            self._query("SELECT 1")
        except Exception:
            # The lock went with the connection, so the schema is an orphan like any other.
            self._claim()
        with suppress(ResourceError):  # It has been warned of, and the next test takes another.
            self._make_empty()

    def close(self) -> None:
        with self._exit:
            self._exit.callback(self._disconnect)
            if self._connection:
                self._stuck.clear()
                if self._lent and self._lock(self._lent):
                    self._drop(self._lent)
                # Our own, and that of a sibling that was killed after this worker began.
                self._take_turn()
                self._reclaim()

    def _make_empty(self) -> None:
        name = self.held
        if name is None:
            raise ResourceError("no schema name is held")
        create = f"CREATE SCHEMA {name}; COMMENT ON SCHEMA {name} IS '{self._mark}'"
        if not self._made:
            self._execute(create)
        elif not self._query(_IS_EMPTY.format(name=name, mark=self._mark)):
            if not self._drop(name, then=create):
                self.held = None
                raise ResourceError(f"the schema {name} could not be emptied")
            clients.renew_sqlalchemy()
        self._made = True

    def _claim(self) -> None:
        self._disconnect()
        self._connection = connect(self._url)
        self._usual_path = search_path.usual_path(self._connection)
        self._execute("SET search_path = pg_catalog")
        self._take_turn()
        self._reclaim()
        for attempt in count(1):
            name = self._plain_name if attempt == 1 else f"{self._plain_name}_{attempt}"
            if self._lock(name):
                if not self._query(f"SELECT 1 FROM pg_namespace WHERE nspname = '{name}'"):
                    break
                self._unlock(name)
        self.held, self._made, self._mark = name, False, mark(name)
        self._query(f"SELECT pg_advisory_unlock({LOCK_SPACE}, 0)")

    def _take_turn(self) -> None:
        """Wait for others' reclaiming, whose locks would make a free name look taken."""
        self._execute(f"SET LOCAL lock_timeout = 0; SELECT pg_advisory_lock({LOCK_SPACE}, 0)")

    def _droppable(self) -> list[str]:
        """Those of this process, and of dead ones."""
        return [row[0] for row in self._connected().query(_COMMENTS) if is_abandoned(*row)]

    def _reclaim(self) -> None:
        for name in self._droppable():
            if name not in self._stuck and self._lock(name):
                # Its owner may have dropped it, and someone else made another, since the listing.
                if name in self._droppable():
                    self._drop(name)
                self._unlock(name)

    def _drop(self, name: str, then: str = "") -> bool:
        for _ in range(_DROP_ATTEMPTS):
            try:
                dependants = self._query(_OUTSIDE_DEPENDANTS.format(name=name))
                if outside := sorted(each for each in dependants if "pg_temp" not in each):
                    reason = f"that would also drop {', '.join(outside)}"
                    break
                self._query(_END_BLOCKERS.format(name=name))
                self._execute(f"DROP SCHEMA IF EXISTS {name} CASCADE; {then}")
                return True
            except Exception as error:
                reason = str(error)
        self._stuck.add(name)
        self._warn(f"could not drop the schema {name}: {reason}")
        return False

    def _lock(self, name: str) -> bool:
        return bool(self._query(f"SELECT pg_try_advisory_lock({lock_key(name)})")[0])

    def _unlock(self, name: str) -> None:
        self._query(f"SELECT pg_advisory_unlock({lock_key(name)})")

    def _query(self, statement: str) -> list[Any]:
        return [row[0] for row in self._connected().query(statement)]

    def _execute(self, statements: str) -> None:
        self._connected().execute(statements)

    def _connected(self) -> Connection:
        if self._connection is None:
            raise ResourceError("the connection was lost")
        return self._connection

    def _disconnect(self) -> None:
        connection, self._connection, self.held = self._connection, None, None
        if connection:
            # The server frees the locks of a closed connection only some time later.
            with suppress(Exception):
                connection.query("SELECT pg_advisory_unlock_all()::text")
            with suppress(Exception):
                connection.close()
