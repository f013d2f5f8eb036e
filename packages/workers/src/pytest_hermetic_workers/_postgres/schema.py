"""The schema behind `worker_postgres_url`, which one worker holds and empties for each test.

The worker claims a free name, such as test_worker_gw0, by taking an advisory lock. It also drops
the schemas that killed runs have left. From the first test to the end, the schema always exists:
PostgreSQL skips a missing schema, so a kept connection would write to the next one on its path.
"""

import re
from contextlib import ExitStack, closing, suppress
from itertools import count
from typing import Any

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres import clients, urls
from pytest_hermetic_workers._postgres.drivers import Connection, connect, literal
from pytest_hermetic_workers._postgres.ownership import LOCK_SPACE, is_abandoned, lock_key, mark
from pytest_hermetic_workers._servers.lease import Warn
from pytest_hermetic_workers._servers.server import Server
from pytest_hermetic_workers._worker.identity import schema_of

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
_OPT_IN = "postgres_expose_tables = true"
_USERS_TABLES = """
SELECT wanted.name, min(c.relname::text),
    (SELECT min(extname::text) FROM pg_extension WHERE extnamespace = n.oid)
FROM (VALUES {names}) wanted (name)
JOIN pg_namespace n ON n.nspname::text = CASE
    WHEN wanted.name = '$user' THEN current_user::text ELSE wanted.name END
JOIN pg_class c ON c.relnamespace = n.oid AND c.relkind IN ('r', 'p', 'f', 'v', 'm', 'S')
WHERE c.oid >= 16384 AND NOT EXISTS (
    SELECT FROM pg_depend
    WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype IN ('e', 'i')
)
GROUP BY wanted.name, n.oid
"""


class SchemaLease:
    def __init__(self, server: Server[Any]) -> None:
        self._server = server
        self._url = urls.plain(server.url)
        self._connection: Connection | None = None
        self._usual_path: list[str] = []
        self._made = False
        self._url_is_checked = False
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
                self._made = False  # Somebody has replaced it between two tests, so it is theirs.
            self._make_empty()
        except Exception:
            # The connection broke, or a schema has appeared under the name since it was claimed.
            self._claim()
            self._make_empty()
        assert self.held is not None
        path = self._usual_path
        if not self._server.worker.settings.postgres_expose_tables:
            path = _without_users_tables(self._connected(), path, self._server.notify)
        url = urls.with_search_path(self._url, [self.held, *path])
        if not self._url_is_checked:
            _check_lands_in(url, self.held)
            self._url_is_checked = True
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
                # This drops our own schema, and that of any worker that was killed meanwhile.
                self._take_turn()
                self._reclaim()

    def _make_empty(self) -> None:
        name = self.held
        if name is None:
            raise ResourceError("no schema name is held")
        create = f"CREATE SCHEMA {name}; COMMENT ON SCHEMA {name} IS '{self._mark}'"
        if not self._made:
            self._connected().execute(create)
        elif not self._query(_IS_EMPTY.format(name=name, mark=self._mark)):
            if not self._drop(name, then=create):
                self.held = None
                raise ResourceError(f"the schema {name} could not be emptied")
            clients.renew_sqlalchemy()
        self._made = True

    def _claim(self) -> None:
        self._disconnect()
        self._connection = connect(self._url)
        self._usual_path = _usual_path(self._connection)
        self._connected().execute("SET search_path = pg_catalog")
        self._take_turn()
        self._reclaim()
        plain_name = schema_of(self._server.worker.id)
        for attempt in count(1):
            name = plain_name if attempt == 1 else f"{plain_name}_{attempt}"
            if self._lock(name):
                if not self._query(f"SELECT 1 FROM pg_namespace WHERE nspname = '{name}'"):
                    break
                self._unlock(name)
        self.held = name
        self._made = False
        self._mark = mark(name)
        self._query(f"SELECT pg_advisory_unlock({LOCK_SPACE}, 0)")

    def _take_turn(self) -> None:
        """Wait while another worker reclaims, since its locks make a free name look taken."""
        self._connected().execute(
            f"SET LOCAL lock_timeout = 0; SELECT pg_advisory_lock({LOCK_SPACE}, 0)"
        )

    def _droppable(self) -> list[str]:
        """Return the schemas that this process has made, or one that is dead."""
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
                outside = sorted(each for each in dependants if "pg_temp" not in each)
                if outside:
                    reason = f"that would also drop {', '.join(outside)}"
                    break
                self._query(_END_BLOCKERS.format(name=name))
                self._connected().execute(f"DROP SCHEMA IF EXISTS {name} CASCADE; {then}")
                return True
            except Exception as error:
                reason = str(error)
        self._stuck.add(name)
        self._server.warn(f"could not drop the schema {name}: {reason}")
        return False

    def _lock(self, name: str) -> bool:
        return bool(self._query(f"SELECT pg_try_advisory_lock({lock_key(name)})")[0])

    def _unlock(self, name: str) -> None:
        self._query(f"SELECT pg_advisory_unlock({lock_key(name)})")

    def _query(self, statement: str) -> list[Any]:
        return [row[0] for row in self._connected().query(statement)]

    def _connected(self) -> Connection:
        if self._connection is None:
            raise ResourceError("the connection was lost")
        return self._connection

    def _disconnect(self) -> None:
        if self._connection:
            # The server frees the locks of a closed connection only some time later.
            with suppress(Exception):
                self._connection.query("SELECT pg_advisory_unlock_all()::text")
            with suppress(Exception):
                self._connection.close()
        self._connection = None
        self.held = None


def _usual_path(connection: Connection) -> list[str]:
    path = connection.query("SHOW search_path")[0][0]
    return [name for name in re.findall(r'(?:"[^"]*")+|[^,\s]+', path) if name != '""']


def _without_users_tables(connection: Connection, path: list[str], notify: Warn) -> list[str]:
    """A test's `DROP TABLE users` would reach the developer's, if `public` were on the path."""
    if not path:
        return path
    names = ", ".join(f"({literal(_unquoted(name))})" for name in path)
    hidden = set()
    for schema, table, extension in connection.query(_USERS_TABLES.format(names=names)):
        if extension:
            raise ResourceError(
                f"the schema {schema} holds your tables ({table}) and also extensions "
                f"({extension}). On the search path, a test could drop or empty those tables; off "
                "it, the extensions would not work. Take one of these ways out:\n"
                "  1. Set postgres_env, which gives each worker a whole database.\n"
                "  2. Set postgres_url to a database that has the extensions and no tables.\n"
                "  3. Move the extensions to another schema on the search path.\n"
                "  4. If the tests need no extension, end the URL with ?options=-csearch_path%3D\n"
                f"  5. If the tests may change those tables, set {_OPT_IN}."
            )
        hidden.add(schema)
        notify(
            f"the schema {schema} holds your tables, so worker_postgres_url leaves it off the "
            f"search path. If the tests may change them, set {_OPT_IN}."
        )
    return [name for name in path if _unquoted(name) not in hidden]


def _check_lands_in(url: str, schema: str) -> None:
    with closing(connect(url)) as connection:
        landed = connection.query("SELECT pg_catalog.current_schema()::text")[0][0]
    if landed != schema:
        raise ResourceError(
            f"a connection that asks for the schema {schema} lands in {landed or 'none'}, so tests "
            "would not be kept apart from your tables. A pooler such as PgBouncer is ignoring the "
            "URL's `options`. Connect to PostgreSQL directly, or set postgres_env."
        )


def _unquoted(name: str) -> str:
    return name[1:-1].replace('""', '"') if name.startswith('"') else name.lower()
