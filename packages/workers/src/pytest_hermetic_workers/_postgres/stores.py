"""All of a worker's databases, as one state to go back to.

One that was made as it was asked for has no state until somebody reads it, which may be after a
test has written to it. So until then it counts as what it was cloned from.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres import urls
from pytest_hermetic_workers._postgres.open_database import OpenDatabase, Owner
from pytest_hermetic_workers._postgres.snapshots import State
from pytest_hermetic_workers._postgres.store import PostgresStore
from pytest_hermetic_workers._postgres.visitors import Status
from pytest_hermetic_workers._servers.lease import Warn
from pytest_hermetic_workers._worker.client import Client

States = dict[str, State | None]
"""None is for a database that was made as it was asked for, and has been dropped on purpose."""


class Stores:
    def __init__(
        self, supervisor: Client, warn: Warn, count_clone: Callable[[str, float], None]
    ) -> None:
        self._supervisor = supervisor
        self._owner = Owner(self._ask, warn, count_clone)
        self._stores: dict[str, PostgresStore] = {}
        self._version: str | None = None
        self._firsts: dict[str, State] = {}
        self._news: dict[str, Any] = {"names": [], "templates": {}, "may_stay": True}

    def read(self) -> States:
        existing = self._look()
        try:
            for name in existing.keys() & self._news["templates"]:
                with suppress(Exception):  # It only saves making a copy of the same schema.
                    self._first(name)
            found = {name: self._store(name).read(each) for name, each in existing.items()}
        finally:
            self._leave()
        return dict.fromkeys(self._news["templates"]) | found

    def replay(self, before: States, after: States, onto: States) -> States:
        result = {name: each for name, each in onto.items() if name in after or name not in before}
        for name, new in after.items():
            if name in before and before[name] == new:
                continue
            old, base = before.get(name), onto.get(name)
            result[name] = new and new.replayed(old or self._first(name), base or self._first(name))
        return result

    def restore(self, state: States) -> None:
        existing = self._look()
        wanted = {name: self._first(name) for name in self._news["templates"].keys() - state}
        wanted |= {name: each for name, each in state.items() if each}
        try:
            for name in existing.keys() - wanted.keys():
                self._store(name).session.close()
                self._ask("drop", name=name)
            for name, each in wanted.items():
                self._store(name).restore(each, existing.get(name))
        finally:
            self._leave()

    def make_way(self, database: str) -> None:
        """Whoever connects to that database is likely to drop another, or to clone it."""
        if database in ("postgres", "template1"):
            for name in self._stores.keys() - {database}:
                self._stores[name].session.close()

    def close(self) -> None:
        for store in self._stores.values():
            store.session.close()

    def _look(self) -> dict[str, Status | None]:
        """Return the databases. Asking the supervisor would take as long as a usual reset."""
        statuses = {}
        for name, store in self._stores.items():
            with suppress(Exception):  # It has been dropped.
                if store.session.is_open:
                    statuses[name] = store.visitors.status()
        version = " ".join(each.server for each in statuses.values())
        if not version or version != self._version:
            self._news = self._supervisor.ask("news", kind="postgres") or self._news
            self._version = version
        return {name: statuses.get(name) for name in self._news["names"]}

    def _leave(self) -> None:
        if not self._news["may_stay"]:
            self.make_way("postgres")

    def _first(self, name: str) -> State:
        if name not in self._firsts:
            url, given = self._url_of(self._template(name)), self._news["properties"].get(name, {})
            self._firsts[name] = self._store(name).read_template(url, given)
        return self._firsts[name]

    def _store(self, name: str) -> PostgresStore:
        if name not in self._stores:
            database = OpenDatabase(name, self._url_of(name), self._template(name), self._owner)
            self._stores[name] = PostgresStore(database)
        return self._stores[name]

    def _template(self, name: str) -> str:
        return str(self._news["templates"].get(name, "template1"))

    def _ask(self, method: str, **details: object) -> Any:
        answer, problem = self._supervisor.ask("databases", method=method, **details)
        if problem:
            raise ResourceError(problem)
        return answer

    def _url_of(self, name: str) -> str:
        return urls.with_database(self._news["url"], name)
