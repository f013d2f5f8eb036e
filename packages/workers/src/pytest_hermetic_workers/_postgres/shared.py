"""A worker's databases on a server of the user's own.

A database is the worker's if its name contains the worker's, which ends in random digits. Each is
locked and marked as `ownership` describes, so that the next run can drop it if this one is killed.
"""

import time
from contextlib import closing

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres import ownership, properties, urls
from pytest_hermetic_workers._postgres.databases import BLANK, Databases
from pytest_hermetic_workers._postgres.drivers import Connection, connect, identifier, literal
from pytest_hermetic_workers._servers.lease import Warn
from pytest_hermetic_workers._worker import owners

_OLDEST_SERVER = 13
_DROP_ATTEMPTS = 3

_ROLE = """
SELECT quote_ident(rolname), rolcreatedb OR rolsuper,
    current_setting('server_version_num')::int / 10000
FROM pg_roles WHERE rolname = current_user
"""
_COMMENTS = """
SELECT datname::text, shobj_description(oid, 'pg_database') FROM pg_database
WHERE datname ~ 'test_worker_' AND pg_has_role(datdba, 'USAGE')
"""
# A lock belongs to the database that its holder connected to, but this view shows them all.
_LOCKED = f"""
SELECT objid::int8 FROM pg_locks WHERE locktype = 'advisory' AND classid = {ownership.LOCK_SPACE}
"""


class SharedDatabases(Databases):
    def __init__(self, name: str, pg_dumps: list[str], notify: Warn, url: str, warn: Warn) -> None:
        super().__init__(name, pg_dumps, notify)
        self._given = url
        self._warn = warn
        self._locked: set[str] = set()

    def open(self, migrated: "SharedDatabases | None") -> None:
        self.url = urls.plain(self._given)
        role, may_create, version = self.query(_ROLE)[0]
        if not may_create:
            raise ResourceError(
                f"the role {role} lacks CREATEDB, which postgres_env needs to give each worker a "
                f"database. Have a superuser run `ALTER ROLE {role} CREATEDB`, or leave the URL "
                "unset to get a throwaway server."
            )
        if version < _OLDEST_SERVER:
            raise ResourceError(f"postgres_env needs version {_OLDEST_SERVER} or later.")
        self._reclaim()
        templates = {self.name: BLANK}
        if migrated:
            templates |= {name.replace(migrated.name, self.name): name for name in migrated.kept}
        for name, template in templates.items():
            used = self._create(name, template)
            if template != BLANK:
                properties.give(self, name, properties.read(self, template))
                self._mark(name)
            self._adopt(name, used)
        self._check_landing()

    def provide(self, database: str, user: str, *, make: bool) -> None:
        super().provide(database, "", make=make)
        for name, comment in self.query(_COMMENTS):  # The application may have made some.
            if self.name in name and comment is None:
                self._mark(name)

    def close(self) -> None:
        try:
            if self._locked:
                for name, _ in self.query(_COMMENTS):
                    if self.name in name:
                        self._drop_or_warn(name)
        finally:
            super().close()

    def _is_reset(self, name: str) -> bool:
        return self.name in name

    def _keep(self, names: list[str], changed: list[str]) -> None:
        self.provide(self.name, "", make=False)
        self.kept = {name: name for name in names if not name.endswith("_postgres")}

    def _create(self, name: str, template: str, owner: str = "") -> str:
        self._lock(name)
        used = super()._create(name, template)
        self._mark(name)
        return used

    def _mark(self, name: str) -> None:
        self._lock(name)
        self.execute(f"COMMENT ON DATABASE {identifier(name)} IS {literal(ownership.mark(name))}")

    def _lock(self, name: str) -> None:
        self.query(f"SELECT pg_advisory_lock({ownership.lock_key(name)})::text")
        self._locked.add(name)

    def _check_landing(self) -> None:
        try:
            with closing(connect(urls.with_database(self.url, self.name))) as connection:
                landed = connection.query("SELECT pg_catalog.current_database()::text")[0][0]
        except Exception as error:
            landed = f"none ({str(error).strip()})"
        if landed != self.name:
            raise ResourceError(
                f"a connection that asks for the new database {self.name} lands in {landed}. A "
                "pooler such as PgBouncer, or pg_hba.conf, must let every database name through "
                "as it is."
            )

    def _reclaim(self) -> None:
        # A database is locked before it is marked, so read the marks first. Skip those of this
        # run's other workers, which drop their own.
        marked = [
            name
            for name, comment in self.query(_COMMENTS)
            if ownership.is_abandoned(name, comment) and f"({owners.tag()} " not in comment
        ]
        locked = {number for (number,) in self.query(_LOCKED)}
        for name in marked:
            if ownership.lock_number(name) not in locked:
                self._drop_or_warn(name)

    def _drop_or_warn(self, name: str) -> None:
        for _ in range(_DROP_ATTEMPTS):
            try:
                self.drop(name)
                return
            except Exception as error:  # Only a superuser may end autovacuum, which is brief.
                reason = str(error)
                time.sleep(0.2)
        self._warn(f"could not drop the database {name}: {reason}")

    def _connect(self) -> Connection:
        connection = super()._connect()
        for name in self._locked:
            connection.query(f"SELECT pg_try_advisory_lock({ownership.lock_key(name)})")
        return connection
