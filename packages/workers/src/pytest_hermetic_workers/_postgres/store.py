"""The whole state of one database: reading it, and going back to it by the fast path."""

import weakref
from collections.abc import Collection
from contextlib import suppress
from functools import cache, partial
from time import perf_counter

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres import clients, properties
from pytest_hermetic_workers._postgres.catalogue import BUILT_IN, Objects
from pytest_hermetic_workers._postgres.dumps import Dump
from pytest_hermetic_workers._postgres.open_database import OpenDatabase
from pytest_hermetic_workers._postgres.rebuild import rebuild
from pytest_hermetic_workers._postgres.snapshots import Snapshot, State
from pytest_hermetic_workers._postgres.visitors import Status


class PostgresStore:
    def __init__(self, database: OpenDatabase) -> None:
        self._database, self._name, self._owner = database, database.name, database.owner
        self.session, self.visitors = database.session, database.visitors
        self._catalogue, self._contents = database.catalogue, database.contents
        self._schema: Snapshot | None = None
        self._properties: tuple[str, properties.Properties] = "", {}
        self._settled: tuple[str | None, State] | None = None
        self._unused: list[str] = []

    def read(self, status: Status | None) -> State:
        status = status or self.visitors.status()
        if (state := self._undisturbed(status)) is None:
            objects = self._catalogue.read()
            if self._schema is None or self._schema.objects != objects:
                self._schema = self._snapshot(objects, status.held)
            contents, held = self._contents.read(objects), dict.fromkeys(status.held, True)
            state = State(self._schema, properties.read(self.session, self._name), *contents, held)
            self._settled = status.visits, state
        return state

    def read_template(self, url: str, given: properties.Properties) -> State:
        """Read the database that this one was cloned from, whose rows have the same stamps."""
        self.session.close()
        own, self.session.url = self.session.url, url
        try:
            objects = self._catalogue.read()
            dump = cache(self._owner.dump_of(self._database.template))
            schema = Snapshot(objects, ({}, objects), dump, self._database.template)
            self._schema = self._schema or schema
            return State(schema, given, *self._contents.read(objects), {})
        finally:
            self.session.close()
            self.session.url = own

    def restore(self, state: State, status: Status | None) -> None:
        if status and self._undisturbed(status) == state:
            return
        self._settled = None
        while self._unused:
            with suppress(ResourceError):  # It is tried again when the worker ends.
                self._owner.ask("drop", name=self._unused.pop())
        once = iter([status])  # It is out of date by a second attempt.
        if cause := self._database.attempt(lambda: self._undo(state, next(once, None)), state):
            started = perf_counter()
            rebuild(self._database, state, cause)
            self._owner.count_clone(cause, perf_counter() - started)
        elif status:
            self._settled = status.visits, state
        self._schema = state.schema

    def _undisturbed(self, status: Status) -> State | None:
        """Return the state that it was last known to have, if nobody has used it since."""
        visits, state = self._settled or (None, None)
        return state if visits and visits == status.visits else None

    def _undo(self, state: State, status: Status | None) -> None:
        """The fast path: rows, sequences, and the objects that have been added."""
        status = status or self.visitors.status()
        if left := status.held - state.held.keys():
            self.visitors.release(left, state.held)
        if self._properties != (status.server, state.properties):
            if properties.give(self.session, self._name, state.properties):
                self.session.close()  # It may have taken on the test's settings.
            self._properties = status.server, state.properties
        wanted, now = state.schema.objects, self._catalogue.read()
        if now is not wanted and now != wanted:
            if not _changed(now, wanted):
                self._catalogue.drop(now.keys() - wanted.keys())
                clients.forget_schema(gently=bool(state.held))
                now = self._catalogue.read()
            if ids := _changed(now, wanted) or sorted(now.keys() - wanted.keys()):
                raise ResourceError(f"the schema had changed, at {_name_of(ids, wanted | now)}")
        state.schema.objects = now
        self._database.fill(state, now, may_clone=bool(state.schema.copy))

    def _snapshot(self, objects: Objects, held: Collection[str]) -> Snapshot:
        """A copy is exact, but nobody may be connected while it is made. pg_dump ends nothing."""
        before = self._schema.objects if self._schema else {}
        if any(before[n].home == "pg_type" for n in before.keys() - objects.keys()):
            clients.forget_schema(gently=bool(held))
        schema = Snapshot(objects, (before, objects), cache(self._owner.dump_of(self._name)))
        if self.visitors.connected() or not self._copy(schema, force=False):
            try:
                schema.dump()
            except ResourceError as error:
                schema.dump = partial(_fail, str(error))
                if not self._database.must_stay_connected(held):
                    self._copy(schema, force=True)
                    clients.reconnect()
        return schema

    def _copy(self, schema: Snapshot, *, force: bool) -> bool:
        self.session.close()
        with suppress(ResourceError):  # Somebody has connected since.
            if copy := self._owner.ask("copy", name=self._name, force=force):
                schema.copy, schema.dump = copy, cache(self._owner.dump_of(copy))
                weakref.finalize(schema, self._unused.append, copy)
        return bool(schema.copy)


def _changed(now: Objects, wanted: Objects) -> list[int]:
    return sorted(number for number, each in wanted.items() if now.get(number) != each)


def _name_of(ids: list[int], objects: Objects) -> str:
    """A table's name says more than that of its sequence or its index, which hold it."""
    names = [objects[n].name if n != BUILT_IN else "pg_catalog" for n in ids]
    first = next(filter(None, names), objects[ids[0]].home)
    return min((each for each in names if each and first.startswith(each)), key=len, default=first)


def _fail(problem: str) -> Dump:
    raise ResourceError(problem)
