"""All of a worker's databases, as one state to go back to.

One that was made as it was asked for has no state until somebody reads it, which may be after a
test has written to it. So until then it counts as what it was cloned from.
"""

from functools import partial
from typing import Any

from pytest_hermetic_workers._postgres import clients, urls
from pytest_hermetic_workers._postgres.store import PostgresStore, State
from pytest_hermetic_workers._servers.lease import Warn
from pytest_hermetic_workers._worker.client import Client

States = dict[str, State | None]
"""None is for a database that was made as it was asked for, and has been dropped on purpose."""


class Stores:
    def __init__(self, supervisor: Client, warn: Warn) -> None:
        self._supervisor, self._warn = supervisor, warn
        self._stores: dict[str, PostgresStore] = {}
        self._version: str | None = None
        self._firsts: dict[str, State] = {}
        self._news: dict[str, Any] = {"roles": {}, "templates": {}, "may_stay": True}

    def read(self) -> States:
        existing = self._look()
        try:
            found = {name: self._store(name).read() for name in existing}
        finally:
            self._leave()
        return dict.fromkeys(self._news["templates"]) | found

    def replay(self, before: States, after: States, onto: States) -> States:
        result = {name: each for name, each in onto.items() if name in after or name not in before}
        for name, new in after.items():
            if name in before and before[name] == new:
                continue
            old, base = before.get(name), onto.get(name)
            result[name] = new and PostgresStore.replay(
                old or self._first(name), new, base or self._first(name)
            )
        return result

    def restore(self, state: States) -> None:
        existing = self._look()
        wanted = {name: self._first(name) for name in self._news["templates"].keys() - state}
        wanted |= {name: each for name, each in state.items() if each}
        try:
            for name in existing - wanted.keys():
                self._store(name).close()
                self._supervisor.ask("drop", database=name)
            for name, each in wanted.items():
                if name not in existing:
                    self._supervisor.ask("remake", database=name)
                    clients.renew_all(disconnected=True)
                self._store(name).restore(each)
        finally:
            self._leave()

    def make_way(self, database: str) -> None:
        """Whoever connects to that database is likely to drop another, or to clone it."""
        if database in ("postgres", "template1"):
            for name in self._stores.keys() - {database}:
                self._stores[name].disconnect()

    def close(self) -> None:
        for store in self._stores.values():
            store.close()

    def _look(self) -> set[str]:
        # Asking the supervisor would take as long as the rest of a usual reset.
        versions = (store.server_version() for store in self._stores.values())
        version = next(filter(None, versions), None)
        if version is None or version != self._version:
            self._news = self._supervisor.ask("news", kind="postgres") or self._news
            self._version = version
        return set(self._news["roles"])

    def _leave(self) -> None:
        if not self._news["may_stay"]:
            self.make_way("postgres")

    def _first(self, name: str) -> State:
        if name not in self._firsts:
            template = self._news["templates"].get(name, "template1")
            self._firsts[name] = self._store(name).read_template(self._url_of(template))
        return self._firsts[name]

    def _store(self, name: str) -> PostgresStore:
        if name not in self._stores:
            role = self._news["roles"].get(name, "none")
            remake = partial(self._supervisor.ask, "remake", database=name)
            self._stores[name] = PostgresStore(self._url_of(name), role, remake, self._warn)
        return self._stores[name]

    def _url_of(self, name: str) -> str:
        return urls.with_database(self._news["url"], name)
