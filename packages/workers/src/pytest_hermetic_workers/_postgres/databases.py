"""One worker's databases on a server: making them as they are asked for, and dropping them."""

from collections.abc import Sequence
from contextlib import closing, suppress
from typing import Any

from pytest_hermetic_workers._postgres import objects, urls
from pytest_hermetic_workers._postgres.drivers import (
    OBJECT_IN_USE,
    Connection,
    connect,
    identifier,
    literal,
    sqlstate,
)
from pytest_hermetic_workers._worker.policy import OWN

BLANK = "template1"

_DATABASES = f"""
SELECT datname::text, CASE WHEN rolsuper THEN rolname::text ELSE 'none' END, datallowconn,
    current_setting('idle_session_timeout', true) IS NOT NULL AND NOT (
        datname ~ '(^|_)postgres$' AND EXISTS (
            SELECT FROM pg_stat_get_activity(NULL)
            WHERE datid = d.oid AND backend_type = 'client backend' AND application_name <> '{OWN}'
        )
    )
FROM pg_database d JOIN pg_roles r ON r.oid = datdba WHERE pg_has_role(datdba, 'USAGE')
"""
_SETTINGS = """
SELECT unnest(setconfig) FROM pg_db_role_setting s JOIN pg_database d ON d.oid = s.setdatabase
WHERE datname = {name} AND setrole = 0
"""


class Databases:
    """What a private server and a part of a shared one have in common. It is not thread-safe."""

    def __init__(self, name: str) -> None:
        self.name, self.url = name, ""
        self.templates: dict[str, str] = {}
        """For each database that was made for the application, what it was cloned from."""
        self.kept: dict[str, str] = {}
        """After a migration, each of its databases, with the template that holds its work."""
        self._seen: set[str] = set()
        self._connection: Connection | None = None

    def open(self, migrated: Any) -> None:
        """Start from the databases of `migrate`, if there is one: another of the same class."""
        raise NotImplementedError

    def provide(self, database: str, user: str, *, make: bool) -> None:
        """Once only: a database that the application has dropped stays dropped."""
        if database not in self._seen:
            if self._query(f"SELECT FROM pg_database WHERE datname = {literal(database)}"):
                self._seen.add(database)
            elif make:
                self._create(database, BLANK, user)
                self.templates[database] = BLANK

    def news(self) -> dict[str, Any]:
        """Return what the reset needs: the databases, with the role to work in each as."""
        rows = [row for row in self._query(_DATABASES) if self._is_reset(row[0])]
        closed = {name for name, _, is_open, _ in rows if not is_open}
        return {
            "url": self.url,
            "roles": {name: role for name, role, *_ in rows if name not in closed},
            "templates": {k: each for k, each in self.templates.items() if k not in closed},
            "may_stay": all(row[3] for row in rows),
        }

    def remake(self, name: str) -> None:
        self.drop(name)
        self._create(name, self.templates.get(name, BLANK))

    def drop(self, name: str) -> None:
        with suppress(Exception):
            self._execute(f"ALTER DATABASE {identifier(name)} IS_TEMPLATE false")
        self._execute(f"DROP DATABASE IF EXISTS {identifier(name)} WITH (FORCE)")
        self._seen.discard(name)

    def finish_migration(self) -> bool:
        """Get ready to be cloned. Return whether the migration has made anything."""
        names = list(self.news()["roles"])
        blank = self._version(BLANK)
        changed = [name for name in names if self._version(name) != blank]
        for name in names:
            self._disconnect_from(name)
        self._keep(names, changed)
        return bool(changed or set(names) - self.templates.keys())

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()

    def _is_reset(self, name: str) -> bool:
        raise NotImplementedError

    def _keep(self, names: list[str], changed: list[str]) -> None:
        raise NotImplementedError

    def _create(self, name: str, template: str, owner: str = "") -> None:
        create = f"CREATE DATABASE {identifier(name)}" + f" OWNER {identifier(owner)}" * bool(owner)
        try:
            self._execute(f"{create} TEMPLATE {identifier(template)}")
        except Exception as error:
            if sqlstate(error) != OBJECT_IN_USE:
                raise
            if template != BLANK:
                self._disconnect_from(template)
            again = "template0" if template == BLANK else template
            self._execute(f"{create} TEMPLATE {identifier(again)}")
        self._seen.add(name)
        for (setting,) in self._query(_SETTINGS.format(name=literal(template))):
            key, _, value = setting.partition("=")  # A clone gets none of them by itself.
            self._execute(
                f"SELECT set_config({literal(key)}, {literal(value)}, true); "
                f"ALTER DATABASE {identifier(name)} SET {key} FROM CURRENT"
            )

    def _version(self, name: str) -> str:
        with closing(connect(urls.with_database(self.url, name))) as connection:
            return str(connection.query(objects.VERSION)[0][0])

    def _disconnect_from(self, name: str) -> None:
        """A database can be cloned only while nobody is connected to it."""
        self._query(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE pid <> pg_backend_pid() "
            f"AND datname = {literal(name)} AND pg_has_role(usesysid, 'USAGE')"
        )

    def _query(self, statement: str) -> Sequence[Sequence[Any]]:
        if self._connection is not None:
            with suppress(Exception):  # A test may end every connection, and so may the server.
                return self._connection.query(statement)
        return self._connect().query(statement)

    def _execute(self, statements: str) -> None:
        self._query("SELECT 1")
        assert self._connection is not None
        self._connection.execute(statements)

    def _connect(self) -> Connection:
        with suppress(Exception):
            Databases.close(self)
        self._connection = connect(self.url, search_path="pg_catalog", lock_timeout="1min")
        return self._connection
