"""Reads the whole state of one database, and puts it back after a test.

There are three ways back. The first that works is taken:

1. In place. If the test only changed rows or sequences, or added objects, just that is undone.
2. A clone. The database is dropped, and made again from a copy that has the wanted schema.
3. A replay. What has changed is dropped, and the statements of a `pg_dump` make it again.

A clone ends every connection. A pool reconnects by itself, but a bare connection cannot. So while
one is open, or if there is no copy, a replay is tried before a clone.
"""

import weakref
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cache, partial
from time import perf_counter
from typing import Any

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres import clients, properties, replay
from pytest_hermetic_workers._postgres.catalogue import BUILT_IN, Catalogue, Objects
from pytest_hermetic_workers._postgres.drivers import LOCK_NOT_AVAILABLE, sqlstate
from pytest_hermetic_workers._postgres.dumps import Dump
from pytest_hermetic_workers._postgres.rows import Contents
from pytest_hermetic_workers._postgres.session import ResetSession
from pytest_hermetic_workers._postgres.snapshots import Snapshot, State
from pytest_hermetic_workers._postgres.visitors import Activity, Visitors
from pytest_hermetic_workers._servers.joining import supervisor_of
from pytest_hermetic_workers._servers.server import Server

_ATTEMPTS = 3


class DatabaseStore:
    def __init__(self, name: str, url: str, template: str, server: Server[Any]) -> None:
        self._name = name
        self._template = template
        self._server = server
        self.session = ResetSession(url)
        self.visitors = Visitors(self.session, name, self._warn)
        self._catalogue = Catalogue(self.session)
        self._contents = Contents(self.session)
        self._schema: Snapshot | None = None
        self._properties: tuple[str, properties.Properties] | None = None
        """Those that it was last given, after the server's stamp at that time."""
        self._last_known: tuple[str | None, State] | None = None
        """The state that it was last seen in, after the stamp of the visits at that time."""
        self._unused_copies: list[str] = []

    def read(self, activity: Activity | None) -> State:
        activity = activity or self.visitors.activity()
        state = self._state_if_unvisited(activity)
        if state is None:
            objects = self._catalogue.read()
            if self._schema is None or self._schema.objects != objects:
                self._schema = self._snapshot(objects, activity.held)
            rows, sequences = self._contents.read(objects)
            given = properties.read(self.session, self._name)
            state = State(self._schema, given, rows, sequences, dict.fromkeys(activity.held, True))
            self._last_known = activity.visits, state
        return state

    def read_template(self, url: str, given: properties.Properties) -> State:
        """Read the database that this one was cloned from, whose rows have the same stamps."""
        with self.session.moved_to(url):
            objects = self._catalogue.read()
            dump = self._dump_once(self._template)
            schema = Snapshot(objects, ({}, objects), dump, self._template)
            self._schema = self._schema or schema
            return State(schema, given, *self._contents.read(objects), held={})

    def restore(self, state: State, activity: Activity | None) -> None:
        if activity and self._state_if_unvisited(activity) == state:
            return
        self._last_known = None
        while self._unused_copies:
            with suppress(ResourceError):  # The supervisor tries again when the worker ends.
                self._ask("drop", name=self._unused_copies.pop())
        once = iter([activity])  # A second attempt must look at the activity afresh.
        cause = self._attempt(lambda: self._undo_in_place(state, next(once, None)), state)
        if cause:
            started = perf_counter()
            self._rebuild(state, cause)
            seconds = perf_counter() - started
            worker = self._server.worker
            supervisor_of(worker).ask("cloned", test=worker.last_test, cause=cause, seconds=seconds)
        elif activity:
            self._last_known = activity.visits, state
        self._schema = state.schema

    def drop(self) -> None:
        self.session.close()
        self._ask("drop", name=self._name)

    def _state_if_unvisited(self, activity: Activity) -> State | None:
        visits, state = self._last_known or (None, None)
        return state if visits and visits == activity.visits else None

    def _undo_in_place(self, state: State, activity: Activity | None) -> None:
        activity = activity or self.visitors.activity()
        self.visitors.release(activity.held - state.held.keys(), kept=state.held)
        if self._properties != (activity.server, state.properties):
            if properties.give(self.session, self._name, state.properties):
                self.session.close()  # It may have taken on the test's settings.
            self._properties = activity.server, state.properties
        wanted = state.schema.objects
        now = self._catalogue.read()
        if now is not wanted and now != wanted:
            if not _changed(now, wanted):  # The test has only added objects.
                self._catalogue.drop(now.keys() - wanted.keys())
                clients.forget_schema(spare_sqlalchemy=bool(state.held))
                now = self._catalogue.read()
            ids = _changed(now, wanted) or sorted(now.keys() - wanted.keys())
            if ids:
                raise ResourceError(f"the schema had changed, at {_name_of(ids, wanted | now)}")
        state.schema.objects = now
        self._fill(state, now, may_clone=bool(state.schema.copy))

    def _rebuild(self, state: State, cause: str) -> None:
        must_stay = self._must_stay_connected(state.held)
        replay_all = partial(self._replay, state, thoroughly=True)
        problem = ""
        ways: list[Callable[[], None]] = []
        if must_stay or not state.schema.copy:
            ways += partial(self._replay, state), replay_all
        ways += lambda: self._clone(state, problem if must_stay else ""), replay_all
        before: Objects = {}
        needs_before = 0
        with suppress(Exception):  # A test may have dropped the database.
            before = self._catalogue.read()
            needs_before = self._catalogue.needs_of_temporary()
        for way in ways:
            problem = self._attempt(way, state)
            if not problem:
                break
        else:
            raise ResourceError(
                f"the database cannot be put back as it was ({cause}): {problem}\nMake the schema "
                "and its rows in `migrate`, whose work can always be cloned, or set reset = false."
            )
        now = self._catalogue.read()
        state.schema.objects = now
        if any(now[oid].catalogue == "pg_extension" for oid in now.keys() - before.keys()):
            clients.reconnect()  # Django looks up the ids of an extension's types as it connects.
        if state.held and self._catalogue.needs_of_temporary() < needs_before:
            self._warn(
                "a fixture's temporary table or view used an object that had to be made again, and "
                "has lost that part. Make it a permanent one, which the reset can put back."
            )

    def _clone(self, state: State, why: str) -> None:
        """If this ends connections that should have stayed, `why` says how the replay failed."""
        if not state.schema.copy:
            state.schema.dump()  # If there is no dump, fail now: a clone would lose the schema.
        if why:
            self._warn(
                "the database had to be cloned again, which ended a connection that is in no pool, "
                f"or a fixture's lock or temporary table. It could not be reset in place: {why}"
            )
        self.session.close()
        self._ask("remake", name=self._name, template=state.schema.copy or self._template)
        clients.reconnect()
        properties.give(self.session, self._name, state.properties)
        self.session.close()
        objects = self._catalogue.read()
        self._contents.read(objects)
        if state.schema.copy:
            self._fill(state, objects)
        else:
            self._replay(state, is_fresh=True)

    def _replay(self, state: State, *, thoroughly: bool = False, is_fresh: bool = False) -> None:
        """`thoroughly` makes every table and type again. `is_fresh` is for a new clone."""
        state.schema.dump()  # If there is no dump, fail before anything is dropped.
        wanted = state.schema.objects
        now = self._catalogue.read()
        if not is_fresh and now.get(BUILT_IN) != wanted.get(BUILT_IN):
            raise ResourceError("one of PostgreSQL's own objects has changed")
        dump = partial(self._ask, "dump", name=self._name)
        clients.forget_schema(spare_sqlalchemy=bool(state.held))
        is_same = not thoroughly and replay.is_made_anew(now, state.schema, dump)
        # A dump without rows does not show whether a materialized view has been filled.
        if not is_same or self._contents.read(now)[0].keys() != state.rows.keys():
            is_clean = replay.drop_changed(self._catalogue, wanted, thoroughly=thoroughly)
            if not (is_clean or is_fresh):
                raise ResourceError("an object has changed that cannot be dropped")
            replay.make_missing(self.session, self._catalogue, self._contents, state, dump)
            for table in self._contents.reordered(state.rows):
                self._warn(f"pg_dump has put the columns of {table} into another order.")
        self._fill(state, self._catalogue.read())

    def _fill(self, state: State, objects: Objects, *, may_clone: bool = False) -> None:
        """Put back the rows. Only a clone can bring back those of a stale materialized view."""
        for view in self._contents.restore(objects, state.rows, state.sequences):
            if may_clone and not self._must_stay_connected(state.held):
                raise ResourceError(f"{view} had been refreshed")
            self._warn(f"{view} was out of date, and has been refreshed, not restored.")
        if self._contents.has_touched_catalogue:
            self._catalogue.assume(objects)

    def _attempt(self, way: Callable[[], None], state: State) -> str:
        """Return what went wrong, if anything. End a test's transaction that is in the way."""
        for _ in range(_ATTEMPTS):
            try:
                way()
                return ""
            except Exception as error:
                if sqlstate(error) != LOCK_NOT_AVAILABLE:
                    return str(error).strip() or repr(error)
            self.visitors.end_lock_holders(kept=state.held)
        raise ResourceError(
            "the database cannot be reset, because a fixture's open transaction holds a lock "
            "that is needed. If your fixtures roll back by themselves, set reset = false."
        )

    def _must_stay_connected(self, held: Collection[str]) -> bool:
        """A pool can replace a connection, but not a fixture's lock or temporary table on it."""
        with suppress(Exception):  # A test may have dropped the database, or closed it.
            return any(held or not each.is_pooled for each in self.visitors.connected())
        return False

    def _snapshot(self, objects: Objects, held: Collection[str]) -> Snapshot:
        """A copy is exact, but nobody may be connected while it is made. If anyone is, dump."""
        before = self._schema.objects if self._schema else {}
        if any(before[oid].catalogue == "pg_type" for oid in before.keys() - objects.keys()):
            clients.forget_schema(spare_sqlalchemy=bool(held))
        schema = Snapshot(objects, (before, objects), self._dump_once(self._name))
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
            schema.copy = self._ask("copy", name=self._name, force=force)
        if schema.copy:
            schema.dump = self._dump_once(schema.copy)
            weakref.finalize(schema, self._unused_copies.append, schema.copy)
        return bool(schema.copy)

    def _dump_once(self, database: str) -> Callable[[], Dump]:
        return cache(partial(self._ask, "dump", name=database))

    def _ask(self, method: str, **details: object) -> Any:
        """Have the supervisor call a method of this worker's `Databases`."""
        supervisor = supervisor_of(self._server.worker)
        answer, problem = supervisor.ask("call_databases", method=method, **details)
        if problem:
            raise ResourceError(problem)
        return answer

    def _warn(self, problem: str) -> None:
        self._server.worker.warn(self._server.describe(problem), self._server.worker.last_test)


def _changed(now: Objects, wanted: Objects) -> list[int]:
    return sorted(oid for oid, each in wanted.items() if now.get(oid) != each)


def _name_of(ids: list[int], objects: Objects) -> str:
    """Name one of the objects for a message. Prefer the table `users` to its `users_id_seq`."""
    names = ["pg_catalog" if oid == BUILT_IN else objects[oid].name for oid in ids]
    first = next(filter(None, names), objects[ids[0]].catalogue)
    prefixes = [name for name in names if name and first.startswith(name)]
    return min(prefixes, key=len, default=first)


def _fail(problem: str) -> Dump:
    raise ResourceError(problem)
