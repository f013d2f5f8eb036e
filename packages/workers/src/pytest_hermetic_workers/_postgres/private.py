"""A worker's throwaway PostgreSQL, every database of which is its own."""

from pathlib import Path
from typing import Any

from pytest_hermetic_workers._postgres.databases import BLANK, Databases
from pytest_hermetic_workers._postgres.drivers import identifier, literal
from pytest_hermetic_workers._postgres.programs import Installation, verifier
from pytest_hermetic_workers._servers.lease import Warn
from pytest_hermetic_workers._worker import scratch


class PrivateDatabases(Databases):
    def __init__(
        self, name: str, pg_dumps: list[str], notify: Warn, installation: Installation
    ) -> None:
        super().__init__(name, pg_dumps, notify)
        self._installation = installation
        self._verifier = literal(verifier(installation.password))
        self._directory: Path | None = None

    def open(self, migrated: "PrivateDatabases | None") -> None:
        self._directory = self._installation.make_directory()
        self.url = self._installation.start(
            self._directory, migrated._directory if migrated else None
        )
        self.execute(f"ALTER ROLE postgres PASSWORD {self._verifier}")
        if migrated is None:
            return
        for name, template in migrated.kept.items():
            own = name.replace(migrated.name, self.name)
            if own != name:
                self.execute(f"ALTER DATABASE {identifier(name)} RENAME TO {identifier(own)}")
            self._adopt(own, template)

    def provide(self, database: str, user: str, *, make: bool) -> None:
        """Make a missing role too. One that exists keeps its rights, but gets our password."""
        if user:
            query = f"SELECT rolpassword = {self._verifier} FROM pg_authid WHERE rolname = "
            found = self.query(query + literal(user))
            password = f"PASSWORD {self._verifier}"
            if not found:
                self.execute(f"CREATE ROLE {identifier(user)} LOGIN SUPERUSER CREATEDB {password}")
                self._lasting_roles.add(user)
            elif not found[0][0]:
                self.execute(f"ALTER ROLE {identifier(user)} {password}")
        if database == "postgres" and database not in self.templates:
            self._adopt(database, BLANK)
            # It is reset from now on. This changes only its row, which the reset will notice.
            self.execute("ALTER DATABASE postgres CONNECTION LIMIT -1")
        if database:
            super().provide(database, user, make=make)

    def restart_if_dead(self) -> bool:
        if self._directory is None or scratch.has_a_server(self._directory):
            return False
        self._installation.restart(self._directory)
        return True

    def inventory(self) -> dict[str, Any]:
        # This overrides any PGSSLMODE that a test has set.
        return super().inventory() | {"url": f"{self.url}?sslmode=disable"}

    def close(self) -> None:
        try:
            super().close()
        finally:
            if self._directory is not None:
                scratch.remove(self._directory)

    def _is_reset(self, name: str) -> bool:
        return name in self.templates or name not in ("postgres", "template0", BLANK)

    def _keep(self, names: list[str], changed: list[str]) -> None:
        """Each worker gets the files, in which an untouched copy of each database is kept."""
        self.kept = {name: self.copy(name) if name in changed else BLANK for name in names}
        Databases.close(self)
        assert self._directory is not None
        self._installation.pg_ctl(self._directory, "stop")
