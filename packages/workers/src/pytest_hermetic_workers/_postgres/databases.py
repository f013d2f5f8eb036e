"""Makes, copies and drops one worker's databases. It runs in the supervisor, under a lock.

The subclasses are for a throwaway server, and for a server of the user's own.
"""

from collections.abc import Sequence
from contextlib import closing, suppress
from itertools import count
from time import sleep
from typing import Any

from pytest_hermetic_workers._postgres import drivers, dumps, properties, urls
from pytest_hermetic_workers._postgres.catalogue import Catalogue
from pytest_hermetic_workers._postgres.drivers import Connection, connect, identifier, literal
from pytest_hermetic_workers._postgres.session import ResetSession
from pytest_hermetic_workers._servers.lease import Warn
from pytest_hermetic_workers._worker.policy import OWN

BLANK = "template1"
COPY = "hermetic_copy_"

_DATABASES = f"""
SELECT datname::text, datallowconn,
    current_setting('idle_session_timeout', true) IS NOT NULL AND NOT (
        datname ~ '(^|_)postgres$' AND EXISTS (
            SELECT FROM pg_stat_get_activity(NULL)
            WHERE datid = d.oid AND backend_type = 'client backend' AND application_name <> '{OWN}'
        )
    )
FROM pg_database d WHERE pg_has_role(datdba, 'USAGE') AND NOT starts_with(datname, '{COPY}')
"""
_ROLES = """
SELECT DISTINCT pg_get_userbyid(refobjid)::text FROM pg_shdepend JOIN pg_database d ON d.oid = dbid
WHERE datname = {} AND deptype <> 't' AND pg_get_userbyid(refobjid) !~ '^pg_'
    AND pg_get_userbyid(refobjid) <> session_user
"""


class Databases:
    def __init__(self, name: str, pg_dumps: list[str], notify: Warn) -> None:
        self.name = name
        self.url = ""
        self._pg_dumps = pg_dumps
        self._notify = notify
        self.templates: dict[str, str] = {}
        """For each database that was made for the application, what it was cloned from."""
        self.kept: dict[str, str] = {}
        """After a migration, each of its databases, with the template that holds its work."""
        self._properties: dict[str, properties.Properties] = {}
        self._seen: set[str] = set()
        self._lasting_roles: set[str] = set()
        self._blank = BLANK
        self._home = ""
        self._connection: Connection | None = None

    def open(self, migrated: Any) -> None:
        """`migrated` is None, or the instance that `migrate` has filled, to start from."""
        raise NotImplementedError

    def provide(self, database: str, user: str, *, make: bool) -> None:
        """Make a missing database, but only once: if the application drops it, it stays so."""
        if database not in self._seen:
            if self.query(f"SELECT FROM pg_database WHERE datname = {literal(database)}"):
                self._seen.add(database)
            elif make:
                self._adopt(database, self._create(database, BLANK, user))

    def inventory(self) -> dict[str, Any]:
        """List the databases for the reset. One that takes no connections counts as dropped.

        "may_stay" says whether the reset may stay connected, or would hold up a DROP DATABASE.
        """
        rows = [row for row in self.query(_DATABASES) if self._is_reset(row[0])]
        closed = {name for name, is_open, _ in rows if not is_open}
        return {
            "url": self.url,
            "names": [name for name, is_open, _ in rows if is_open],
            "templates": {k: each for k, each in self.templates.items() if k not in closed},
            "properties": self._properties,
            "may_stay": all(row[2] for row in rows),
        }

    def remake(self, name: str, template: str) -> None:
        self.drop(name)
        self._create(name, template)

    def copy(self, name: str, *, force: bool = True) -> str:
        """Copy it as a template. Unless forced, return "" if it would end a connection."""
        # A copy would also keep a fixture from dropping a role that it has made.
        roles = {role for (role,) in self.query(_ROLES.format(literal(name)))} - self._lasting_roles
        if force:
            self._vacate(name)
        elif roles or not self._vacate(name, force=False):
            return ""
        # Names are used again, since each costs a lock on a shared server.
        names = (f"{COPY}{number}_{self.name}" for number in count())
        copy = next(each for each in names if each not in self._seen)
        self._create(copy, name)
        self.execute(f"ALTER DATABASE {copy} IS_TEMPLATE true")
        return copy

    def dump(self, name: str) -> dumps.Dump:
        return dumps.take(self._pg_dumps, urls.with_database(self.url, name))

    def drop(self, name: str) -> None:
        if self.query("SELECT current_database()::text")[0][0] == name:
            # The server cannot drop the database that we are in, so move to a new one.
            self._home = urls.with_database(self.url, self.copy("template0"))
            Databases.close(self)
        with suppress(Exception):
            self.execute(f"ALTER DATABASE {identifier(name)} IS_TEMPLATE false")
            self._vacate(name)
        self.execute(f"DROP DATABASE IF EXISTS {identifier(name)} WITH (FORCE)")
        self._seen.discard(name)

    def finish_migration(self) -> bool:
        """Get ready to be cloned. Return whether the migration has made anything."""
        names = list(self.inventory()["names"])
        blank = self._stamp(self._blank)
        changed = [name for name in names if self._stamp(name) != blank]
        for name in names:
            self._vacate(name)
        self._keep(names, changed)
        return bool(changed or set(names) - self.templates.keys())

    def close(self) -> None:
        connection = self._connection
        self._connection = None
        if connection is not None:
            connection.close()

    def _is_reset(self, name: str) -> bool:
        raise NotImplementedError

    def _keep(self, names: list[str], changed: list[str]) -> None:
        raise NotImplementedError

    def _adopt(self, name: str, template: str) -> None:
        """From now on it is reset, to that template and to the properties that it has."""
        self._properties[name] = properties.read(self, name)
        self.templates[name] = template
        self._seen.add(name)

    def _create(self, name: str, template: str, owner: str = "") -> str:
        """Return the template that was used."""
        create = f"CREATE DATABASE {identifier(name)}"
        if owner:
            create += f" OWNER {identifier(owner)}"
        template = self._blank if template == BLANK else template
        try:
            self.execute(f"{create} TEMPLATE {identifier(template)}")
        except Exception as error:
            if drivers.sqlstate(error) != drivers.OBJECT_IN_USE or name.startswith(COPY):
                raise
            if template == BLANK:
                self._notify(
                    "something else stayed connected to template1, so databases were made from "
                    "template0. They lack any extension that is installed in template1."
                )
                template = self.copy("template0")
                self._blank = template
            self._vacate(template)
            self.execute(f"{create} TEMPLATE {identifier(template)}")
        self._seen.add(name)
        return template

    def _stamp(self, name: str) -> str:
        with closing(ResetSession(urls.with_database(self.url, name))) as session:
            return Catalogue(session).stamp()

    def _vacate(self, name: str, *, force: bool = True) -> bool:
        """End others' connections, or just wait for them. The server's own wait is far slower."""
        action = "CASE WHEN pg_has_role(usesysid, 'USAGE') THEN pg_terminate_backend(pid) END"
        others = f"pg_stat_activity WHERE pid <> pg_backend_pid() AND datname = {literal(name)}"
        for _ in range(20):
            if not self.query(f"SELECT {action if force else ''} FROM {others}"):
                return True
            sleep(0.002)
        return False

    def query(self, statement: str) -> Sequence[Sequence[Any]]:
        if self._connection is not None:
            with suppress(Exception):  # A test may end every connection, and so may the server.
                return self._connection.query(statement)
        return self._connect().query(statement)

    def execute(self, statements: str) -> None:
        self.query("SELECT 1")  # Reconnect first, since a statement must not be sent twice.
        assert self._connection is not None
        self._connection.execute(statements)

    def _connect(self) -> Connection:
        with suppress(Exception):
            Databases.close(self)
        url = self._home or self.url
        self._connection = connect(url, search_path="pg_catalog", lock_timeout="1min")
        return self._connection
