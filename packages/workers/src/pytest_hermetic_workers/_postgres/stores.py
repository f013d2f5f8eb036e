"""Reads all of a worker's databases as one state, and goes back to such a state.

The supervisor makes a database when the application first asks for it. That may be in the midst
of a test, which then writes to it. So the first state of such a database is read from its template.
"""

from contextlib import suppress
from typing import Any

from pytest_hermetic_workers._postgres import urls
from pytest_hermetic_workers._postgres.snapshots import State
from pytest_hermetic_workers._postgres.store import DatabaseStore
from pytest_hermetic_workers._postgres.visitors import Activity
from pytest_hermetic_workers._servers.joining import supervisor_of
from pytest_hermetic_workers._servers.server import Server

States = dict[str, State | None]
"""None stands for a database that the supervisor made, and that a fixture has dropped."""


class PostgresStore:
    def __init__(self, server: Server[Any]) -> None:
        self._server = server
        self._stores: dict[str, DatabaseStore] = {}
        self._first_states: dict[str, State] = {}
        self._inventory: dict[str, Any] = {"names": [], "templates": {}, "may_stay": True}
        """The supervisor's last answer: see `Databases.inventory`."""
        self._inventory_stamp = ""

    def read(self) -> States:
        existing = self._existing()
        try:
            for name in existing.keys() & self._inventory["templates"]:
                with suppress(Exception):  # This only saves a second copy of the template's schema.
                    self._first_state(name)
            found = {name: self._store(name).read(each) for name, each in existing.items()}
        finally:
            self._leave()
        return dict.fromkeys(self._inventory["templates"]) | found

    def rebase(self, before: States, after: States, onto: States) -> States:
        result = {name: each for name, each in onto.items() if name in after or name not in before}
        for name, new in after.items():
            if name in before and before[name] == new:
                continue
            result[name] = new and new.rebased(
                before.get(name) or self._first_state(name),
                onto.get(name) or self._first_state(name),
            )
        return result

    def restore(self, state: States) -> None:
        existing = self._existing()
        made_since = self._inventory["templates"].keys() - state
        wanted = {name: self._first_state(name) for name in made_since}
        wanted |= {name: each for name, each in state.items() if each}
        try:
            for name in existing.keys() - wanted.keys():
                self._store(name).drop()
            for name, each in wanted.items():
                self._store(name).restore(each, existing.get(name))
        finally:
            self._leave()

    def make_way(self, database: str) -> None:
        """Code that connects to `postgres` is likely to drop or clone a database, so leave them."""
        if database in ("postgres", "template1"):
            for name in self._stores.keys() - {database}:
                self._stores[name].session.close()

    def close(self) -> None:
        for store in self._stores.values():
            store.session.close()

    def _existing(self) -> dict[str, Activity | None]:
        """Asking the supervisor takes as long as a usual reset, so ask only after a change."""
        activities = {}
        for name, store in self._stores.items():
            with suppress(Exception):  # The database has been dropped.
                if store.session.is_open:
                    activities[name] = store.visitors.activity()
        stamp = " ".join(each.server for each in activities.values())
        if not stamp or stamp != self._inventory_stamp:
            supervisor = supervisor_of(self._server.worker)
            self._inventory = supervisor.ask("inventory") or self._inventory
            self._inventory_stamp = stamp
        return {name: activities.get(name) for name in self._inventory["names"]}

    def _leave(self) -> None:
        if not self._inventory["may_stay"]:
            self.make_way("postgres")

    def _first_state(self, name: str) -> State:
        if name not in self._first_states:
            url = self._url_of(self._template(name))
            given = self._inventory["properties"].get(name, {})
            self._first_states[name] = self._store(name).read_template(url, given)
        return self._first_states[name]

    def _store(self, name: str) -> DatabaseStore:
        if name not in self._stores:
            url = self._url_of(name)
            self._stores[name] = DatabaseStore(name, url, self._template(name), self._server)
        return self._stores[name]

    def _template(self, name: str) -> str:
        return str(self._inventory["templates"].get(name, "template1"))

    def _url_of(self, name: str) -> str:
        return urls.with_database(self._inventory["url"], name)
