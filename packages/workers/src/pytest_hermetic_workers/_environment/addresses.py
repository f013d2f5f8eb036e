"""Chooses the URL that each of the application's variables gets, such as DATABASE_URL.

The URLs are settled before the application is imported, though no server is behind them yet. For a
throwaway server, a URL leads to a relay, which starts the server at the first connection. Each URL
keeps the scheme that its variable had.

With the `private` setting, a worker has a whole server to itself, so the URL also keeps its
database's name. Otherwise the worker may be on the user's own server, and gets a database with a
new name.
"""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

from pytest_hermetic import folder_of_setting
from pytest_hermetic_drivers import destination_in
from pytest_hermetic_workers._postgres import urls as postgres_urls
from pytest_hermetic_workers._postgres.server import Postgres
from pytest_hermetic_workers._redis.clients import with_database
from pytest_hermetic_workers._redis.server import Redis
from pytest_hermetic_workers._servers.joining import supervisor_of
from pytest_hermetic_workers._worker.identity import schema_of
from pytest_hermetic_workers._worker.policy import LOOPBACK, Policy
from pytest_hermetic_workers._worker.state import WorkerState

_NOWHERE = {"postgres": "postgresql:///none?host=/nonexistent", "redis": "unix:///nonexistent"}
# Each of these would override PGHOST, or demand something that the server lacks, such as TLS.
_UNSET = """PGHOSTADDR PGSERVICE PGSSLMODE PGSSLROOTCERT PGSSLNEGOTIATION PGCHANNELBINDING
    PGGSSENCMODE PGREQUIREAUTH PGSSLCERTMODE"""
_LIBPQ = ("PGHOST", "PGPORT", "PGUSER", "PGPASSWORD", *_UNSET.split())
_DOTENV_LINE = re.compile(r"""(?m)^[ \t]*(?:export[ \t]+)?(\w+)[ \t]*=[ \t]*["']?([^\s"']+)""")


class Addresses:
    def __init__(self, worker: WorkerState) -> None:
        self._worker = worker
        config = worker.config
        self._private = worker.settings.private_kinds()
        kinds = worker.settings.checked_kinds()
        self._variables = {kind: worker.settings.variables(kind) for kind in kinds}
        """For "postgres" and "redis": each variable's name, with any scheme that is set for it."""
        names = [name for each in self._variables.values() for name in each]
        folders = config.invocation_params.dir, config.rootpath, config.rootpath.parent
        of_settings = (folder_of_setting(config, f"workers.{kind}_env") for kind in self._variables)
        # A worker inherits the controller's values, so it has to be told the developer's own.
        self.former: dict[str, str | None] = worker.shared.setdefault(
            "former", _former_values(names, (*folders, *of_settings))
        )
        libpq = {name: os.environ.get(name) for name in _LIBPQ if "postgres" in self._private}
        self._libpq: dict[str, str | None] = worker.shared.setdefault("libpq", libpq)
        self.name = f"{schema_of(worker.id)}_{os.urandom(5).hex()}"
        self._servers: dict[str, str] = {}
        self._relays: dict[str, int] = {}

    def reserve(self) -> None:
        for kind in self._variables:
            server = Postgres.of(self._worker) if kind == "postgres" else Redis.of(self._worker)
            if server.is_throwaway:
                port = supervisor_of(self._worker).ask("relay", kind=kind)
                self._relays[kind] = port
                login = "postgresql://postgres" if kind == "postgres" else "redis://"
                if kind == "redis" and kind in self._private:
                    login += "default"  # `redis-cli -u` needs a user.
                self._servers[kind] = f"{login}:{self._worker.shared['password']}@{LOOPBACK}:{port}"
            elif kind == "redis":
                self._servers[kind] = re.sub("^valkey", "redis", server.url)
            else:
                # `attempt` turns the error for a malformed URL into one that names the setting.
                self._servers[kind] = server.attempt(partial(postgres_urls.plain, server.url))
                if postgres_urls.options_of(server.url):
                    server.notify("the `options` of the server's URL are not passed on.")

    def url(self, kind: str, variable: str | None = None) -> str:
        """Return the variable's URL, with the usual scheme. The default is the first variable."""
        if kind not in self._servers:
            return _NOWHERE[kind]
        name = self.database(kind, variable or next(iter(self._variables[kind]), None))
        if kind == "redis":
            return with_database(self._servers[kind], int(name))
        return postgres_urls.with_database(self._servers[kind], name)

    def database(self, kind: str, variable: str | None) -> str:
        """Return the variable's database. Two variables that had different ones still do."""
        was = self._former_database(kind, variable)
        if kind in self._private:
            if kind == "postgres" and variable is None:
                return os.environ.get("PGDATABASE") or "postgres"
            # A name in `.env` may be made of other variables.
            if was and "$" not in was:
                return was
            return self.name if kind == "postgres" else "0"
        named = (self._former_database(kind, each) for each in self._variables[kind])
        distinct = list(dict.fromkeys(filter(None, named)))
        index = distinct.index(was) if was else 0
        if kind == "redis":
            return str(Redis.of(self._worker).number(index))
        return f"{self.name}_{index + 1}" if index else self.name

    def _former_database(self, kind: str, variable: str | None) -> str:
        found = destination_in(self.former.get(variable or "") or "")
        if found is None or found.kind != kind:
            return ""
        if kind == "redis":
            return str(int(found.database)) if found.database.isdecimal() else "0"
        return found.database

    def values(self) -> dict[str, str | None]:
        values: dict[str, str | None] = {}
        for kind, schemes in self._variables.items():
            for name, scheme in schemes.items():
                url = self.url(kind, name)
                if kind == "postgres":
                    scheme = scheme or postgres_urls.scheme_of(self.former.get(name) or "")
                    values[name] = postgres_urls.with_scheme(url, scheme or "postgresql")
                else:
                    values[name] = f"{scheme}://{url.partition('://')[2]}" if scheme else url
        if self._libpq:
            port = self._relays.get("postgres")
            values |= dict.fromkeys(self._libpq) | {
                "PGHOST": LOOPBACK if port else "/nonexistent",
                "PGPORT": str(port or 1),
                "PGUSER": self._libpq["PGUSER"] or "postgres",
                "PGPASSWORD": self._worker.shared.get("password"),
            }
        return values

    def give_up(self) -> None:
        """From now on the URLs lead nowhere."""
        self._servers = {}
        self._relays = {}

    def policy(self) -> Policy:
        """Return what the worker's connections may reach, here and in its children."""
        named = {
            kind: [self.database(kind, name) for name in self._variables[kind]]
            for kind in self._servers
        }
        shared = (destination_in(url) for k, url in self._servers.items() if k not in self._relays)
        is_users_redis = "redis" in self._servers and "redis" not in self._relays
        values = self.values()
        return Policy(
            supervisor=supervisor_of(self._worker).address if self._servers else None,
            worker=os.getpid(),
            name=self.name,
            variables={kind: list(names) for kind, names in self._variables.items()},
            private=self._private,
            may_reach=self._worker.settings.reachable(),
            relays=self._relays,
            shared={each.kind: list(each.servers) for each in shared if each},
            databases=named.get("postgres", []),
            numbers=[int(each) for each in named.get("redis", ())],
            libpq={name: (was, values[name]) for name, was in self._libpq.items()},
            has_search=is_users_redis and Redis.of(self._worker).has_search(),  # RediSearch
        )


def _former_values(names: Iterable[str], folders: Iterable[Path]) -> dict[str, str | None]:
    """Look in the environment, and then in the `.env` files, where letter case does not matter."""
    written: dict[str, str] = {}
    for folder in folders:
        with suppress(OSError):
            if (folder / ".env").is_file():  # A secrets manager may make it a pipe.
                text = (folder / ".env").read_text(encoding="utf-8-sig", errors="replace")
                found = {name.upper(): value for name, value in _DOTENV_LINE.findall(text)}
                written = found | written
    return {name: os.environ.get(name) or written.get(name.upper()) for name in names}
