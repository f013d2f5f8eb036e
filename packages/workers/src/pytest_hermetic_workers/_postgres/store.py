"""The whole state of one database: reading it, and going back to it by the quickest exact way."""

import weakref
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cache, partial
from time import perf_counter
from typing import Any, NamedTuple

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres import clients, properties, replay
from pytest_hermetic_workers._postgres.catalogue import BUILT_IN, Catalogue, Objects
from pytest_hermetic_workers._postgres.drivers import LOCK_NOT_AVAILABLE, sqlstate
from pytest_hermetic_workers._postgres.dumps import Dump
from pytest_hermetic_workers._postgres.rows import Contents
from pytest_hermetic_workers._postgres.session import Session
from pytest_hermetic_workers._postgres.snapshots import Snapshot, State
from pytest_hermetic_workers._postgres.visitors import Status, Visitors
from pytest_hermetic_workers._servers.lease import Warn

_ATTEMPTS = 3


class Owner(NamedTuple):
    """What a store needs from the worker."""

    ask: Callable[..., Any]
    """Calls a method of the supervisor's `Databases`."""
    warn: Warn
    count_clone: Callable[[str, float], None]


class PostgresStore:
    def __init__(self, name: str, url: str, template: str, owner: Owner) -> None:
        self._name, self._template, self._owner = name, template, owner
        self.session = Session(url)
        self.visitors = Visitors(self.session, name, owner.warn)
        self._catalogue, self._contents = Catalogue(self.session), Contents(self.session)
        self._schema: Snapshot | None = None
        self._properties: tuple[str, properties.Properties] = "", {}
        self._settled: tuple[str | None, State] | None = None
        self._times_in_use = 0
        self._unused: list[str] = []

    def read(self, status: Status | None) -> State:
        status = status or self.status()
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
            dump = cache(self._dump_of(self._template))
            schema = Snapshot(objects, ({}, objects), dump, self._template)
            self._schema = self._schema or schema
            return State(schema, given, *self._contents.read(objects), {})
        finally:
            self.session.close()
            self.session.url = own

    def status(self) -> Status:
        if self._times_in_use > 1:  # It is likely to have been used again.
            statements = self.visitors.status_query, self._catalogue.queries.stamp
            self.session.ask_ahead([*statements, *self._contents.first_look()])
        return self.visitors.status()

    def restore(self, state: State, status: Status | None) -> None:
        if status and self._undisturbed(status) == state:
            return
        self._settled = None
        while self._unused:
            with suppress(ResourceError):  # It is tried again when the worker ends.
                self._owner.ask("drop", name=self._unused.pop())
        once = iter([status])  # It is out of date by a second attempt.
        if cause := self._attempt(lambda: self._undo(state, next(once, None)), state):
            started = perf_counter()
            self._rebuild(state, cause)
            self._owner.count_clone(cause, perf_counter() - started)
        elif status:
            self._settled = status.visits, state
        self._schema = state.schema

    def _undisturbed(self, status: Status) -> State | None:
        """Return the state that it was last known to have, if nobody has used it since."""
        visits, state = self._settled or (None, None)
        self._times_in_use = 0 if visits and visits == status.visits else self._times_in_use + 1
        return None if self._times_in_use else state

    def _undo(self, state: State, status: Status | None) -> None:
        """The fast path: rows, sequences, and the objects that have been added."""
        status = status or self.status()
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
        self._fill(state, now, may_clone=bool(state.schema.copy))

    def _rebuild(self, state: State, cause: str) -> None:
        problem, replay_all = "", partial(self._replay, state, thoroughly=True)
        stay = self._must_stay_connected(state.held)
        ways: list[Callable[[], None]] = [lambda: self._clone(state, problem * stay), replay_all]
        if stay or not state.schema.copy:
            ways[:0] = partial(self._replay, state), replay_all
        before, leaning = {}, 0
        with suppress(Exception):  # A test may have dropped the database.
            before, leaning = self._catalogue.read(), self._catalogue.needs_of_temporary()
        for way in ways:
            if not (problem := self._attempt(way, state)):
                break
        else:
            raise ResourceError(
                f"the database cannot be put back as it was ({cause}): {problem}\nMake the schema "
                "and its rows in `migrate`, whose work can always be cloned, or set reset = false."
            )
        now = state.schema.objects = self._catalogue.read()
        if any(now[number].home == "pg_extension" for number in now.keys() - before.keys()):
            clients.reconnect()  # That is when Django looks up the ids of an extension's types.
        if state.held and self._catalogue.needs_of_temporary() < leaning:
            self._owner.warn(
                "a fixture's temporary table or view used an object that had to be made again, and "
                "has lost that part. Make it a permanent one, which the reset can put back."
            )

    def _clone(self, state: State, why: str) -> None:
        """`why` is the reason for ending connections that should have stayed, if there are any."""
        if not state.schema.copy:
            state.schema.dump()  # Without one, a clone would lose the schema for good.
        if why:
            self._owner.warn(
                "the database had to be cloned again, which ended a connection that is in no pool, "
                f"or a fixture's lock or temporary table. It could not be reset in place: {why}"
            )
        self.session.close()
        self._owner.ask("remake", name=self._name, template=state.schema.copy or self._template)
        clients.reconnect()
        properties.give(self.session, self._name, state.properties)
        self.session.close()
        self._contents.read(self._catalogue.read())
        if state.schema.copy:
            self._fill(state, self._catalogue.read())
        else:
            self._replay(state, is_fresh=True)

    def _replay(self, state: State, *, thoroughly: bool = False, is_fresh: bool = False) -> None:
        state.schema.dump()  # Nothing is dropped without one.
        wanted, now = state.schema.objects, self._catalogue.read()
        if not is_fresh and now.get(BUILT_IN) != wanted.get(BUILT_IN):
            raise ResourceError("one of PostgreSQL's own objects has changed")
        dump = self._dump_of(self._name)
        clients.forget_schema(gently=bool(state.held))
        is_same = not thoroughly and replay.is_made_anew(now, state.schema, dump)
        # A dump without rows does not show whether a materialized view has been filled.
        if not is_same or self._contents.read(now)[0].keys() != state.rows.keys():
            is_clean = replay.drop_changed(self._catalogue, wanted, thoroughly=thoroughly)
            if not (is_clean or is_fresh):
                raise ResourceError("an object has changed that cannot be dropped")
            replay.make_missing(self.session, self._catalogue, self._contents, state, dump)
            for table in self._contents.reordered(state.rows):
                self._owner.warn(f"pg_dump has put the columns of {table} into another order.")
        self._fill(state, self._catalogue.read())

    def _fill(self, state: State, objects: Objects, *, may_clone: bool = False) -> None:
        for view in self._contents.restore(objects, state.rows, state.sequences):
            if may_clone and not self._must_stay_connected(state.held):
                raise ResourceError(f"{view} had been refreshed")
            self._owner.warn(f"{view} was out of date, and has been refreshed, not restored.")
        if self._contents.altered:
            self._catalogue.is_still(objects)

    def _attempt(self, way: Callable[[], None], state: State) -> str:
        """Return what went wrong, if anything."""
        for _ in range(_ATTEMPTS):
            try:
                way()
                return ""
            except Exception as error:
                if sqlstate(error) != LOCK_NOT_AVAILABLE:
                    return str(error).strip() or repr(error)
            self.visitors.end_lock_holders(state.held)
        raise ResourceError(
            "the database cannot be reset, because a fixture's open transaction holds a lock "
            "that is needed. If your fixtures roll back by themselves, set reset = false."
        )

    def _snapshot(self, objects: Objects, held: Collection[str]) -> Snapshot:
        """A copy is exact, but nobody may be connected while it is made. pg_dump ends nothing."""
        before = self._schema.objects if self._schema else {}
        if any(before[n].home == "pg_type" for n in before.keys() - objects.keys()):
            clients.forget_schema(gently=bool(held))
        schema = Snapshot(objects, (before, objects), cache(self._dump_of(self._name)))
        if self.visitors.connected() or not self._copy(schema, force=False):
            try:
                schema.dump()
            except ResourceError as error:
                schema.dump = partial(_fail, str(error))
                if not self._must_stay_connected(held):
                    self._copy(schema, force=True)
                    clients.reconnect()
        return schema

    def _copy(self, schema: Snapshot, *, force: bool) -> bool:
        self.session.close()
        with suppress(ResourceError):  # Somebody has connected since.
            if copy := self._owner.ask("copy", name=self._name, force=force):
                schema.copy, schema.dump = copy, cache(self._dump_of(copy))
                weakref.finalize(schema, self._unused.append, copy)
        return bool(schema.copy)

    def _dump_of(self, database: str) -> Callable[[], Dump]:
        return partial(self._owner.ask, "dump", name=database)

    def _must_stay_connected(self, held: Collection[str]) -> bool:
        """A clone ends every connection. A pool replaces one, but not what a fixture gave it."""
        with suppress(Exception):  # A test may have dropped the database, or closed it.
            return any(held or not each.is_pooled for each in self.visitors.connected())
        return False


def _changed(now: Objects, wanted: Objects) -> list[int]:
    return sorted(number for number, each in wanted.items() if now.get(number) != each)


def _name_of(ids: list[int], objects: Objects) -> str:
    """A table's name says more than that of its sequence or its index, which hold it."""
    names = [objects[n].name if n != BUILT_IN else "pg_catalog" for n in ids]
    first = next(filter(None, names), objects[ids[0]].home)
    return min((each for each in names if each and first.startswith(each)), key=len, default=first)


def _fail(problem: str) -> Dump:
    raise ResourceError(problem)
