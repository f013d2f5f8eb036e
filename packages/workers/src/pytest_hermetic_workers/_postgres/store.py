"""The whole state of one database: reading it, and going back to it by the quickest exact way."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from time import perf_counter
from typing import Any, NamedTuple

from pytest_hermetic_workers._errors import ResourceError, ServerError
from pytest_hermetic_workers._postgres import catalogue, clients, properties, snapshots
from pytest_hermetic_workers._postgres.catalogue import BUILT_IN, Catalogue, Objects
from pytest_hermetic_workers._postgres.drivers import LOCK_NOT_AVAILABLE, sqlstate
from pytest_hermetic_workers._postgres.dumps import Dump
from pytest_hermetic_workers._postgres.rows import Contents
from pytest_hermetic_workers._postgres.session import Session
from pytest_hermetic_workers._postgres.snapshots import DEFAULT_PRIVILEGES, Snapshot, State
from pytest_hermetic_workers._postgres.visitors import Status, Visitors
from pytest_hermetic_workers._servers.lease import Warn

_ATTEMPTS = 3
# pg_dump takes for granted that it is there, as initdb makes it.
_PUBLIC = """CREATE SCHEMA public {}; COMMENT ON SCHEMA public IS 'standard public schema';
GRANT {} ON SCHEMA public TO PUBLIC"""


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
        self._is_in_use = True
        self._unused: list[str] = []

    def read(self) -> State:
        held, objects = self.visitors.status().held, self._catalogue.read()
        if self._schema is None or self._schema.objects != objects:
            self._schema = self._snapshot(objects)
        found = properties.read(self.session, self._name)
        return State(self._schema, found, *self._contents.read(objects), dict.fromkeys(held, True))

    def read_template(self, url: str, given: properties.Properties) -> State:
        """Read the database that this one was cloned from, whose rows have the same stamps."""
        self.session.close()
        own, self.session.url = self.session.url, url
        try:
            objects = self._catalogue.read()
            schema = Snapshot(objects, ({}, objects), self._dump_of(self._template), self._template)
            self._schema = self._schema or schema
            return State(schema, given, *self._contents.read(objects), {})
        finally:
            self.session.close()
            self.session.url = own

    def status(self) -> Status:
        if self._is_in_use:  # The next test is likely to have used it too.
            statements = self.visitors.status_query, self._catalogue.queries.stamp
            self.session.ask_ahead([*statements, *self._contents.first_look()])
        return self.visitors.status()

    def restore(self, state: State, status: Status | None = None) -> None:
        self._is_in_use = not (status and status.visits and self._settled == (status.visits, state))
        if not self._is_in_use:
            return
        self._settled = None
        while self._unused:
            self._owner.ask("drop", name=self._unused.pop())
        once = iter([status])  # It is out of date by a second attempt.
        if cause := self._attempt(lambda: self._undo(state, next(once, None)), state):
            started = perf_counter()
            self._rebuild(state)
            self._owner.count_clone(cause, perf_counter() - started)
        elif status:
            self._settled = status.visits, state
        self._schema = state.schema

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
                clients.renew_all(disconnected=False)
                now = self._catalogue.read()
            if ids := _changed(now, wanted) or sorted(now.keys() - wanted.keys()):
                names = ((wanted | now)[n].name if n != BUILT_IN else "pg_catalog" for n in ids)
                name = next(filter(None, names), (wanted | now)[ids[0]].home)
                raise ResourceError(f"the schema had changed, at {name}")
        state.schema.objects = now
        self._fill(state, may_clone=bool(state.schema.copy))

    def _rebuild(self, state: State) -> None:
        problems = []
        for way in self._ways(state):
            if not (problem := self._attempt(partial(way, state), state)):
                state.schema.objects = self._catalogue.read()
                return
            problems.append(problem)
        raise ResourceError(
            f"the database cannot be put back as it was: {problems[-1]}\nMake the schema and its "
            "rows in `migrate`, whose work can always be cloned, or set reset = false."
        )

    def _ways(self, state: State) -> Iterator[Callable[[State], None]]:
        """A clone ends every connection, and only a pool can replace one."""
        if self._has_bare_connections() or not state.schema.copy:
            yield self._replay
            yield partial(self._replay, everything=True)
        yield self._clone
        yield partial(self._replay, everything=True)

    def _clone(self, state: State) -> None:
        if not state.schema.copy:
            state.schema.dump()  # Without one, a clone would lose the schema for good.
        if self._has_bare_connections():
            self._owner.warn(
                "the database had to be cloned again, which ended a connection that is in no pool."
            )
        self.session.close()
        self._owner.ask("remake", name=self._name, template=state.schema.copy or self._template)
        clients.renew_all(disconnected=True)
        properties.give(self.session, self._name, state.properties)
        self.session.close()
        self._contents.read(self._catalogue.read())
        if state.schema.copy:
            self._fill(state)
        else:
            self._replay(state, is_fresh=True)

    def _replay(self, state: State, *, everything: bool = False, is_fresh: bool = False) -> None:
        """Drop what has changed, and have pg_dump's own statements make what is then missing."""
        wanted, objects = state.schema.dump(), state.schema.objects
        now = self._catalogue.read()
        if now.get(BUILT_IN) != objects.get(BUILT_IN) and not is_fresh:
            raise ResourceError("one of PostgreSQL's own objects has changed")
        clients.renew_all(disconnected=False)
        if everything:
            self._catalogue.drop(n for n in now if n and now[n].home in ("pg_class", "pg_type"))
        last = None
        while (now := self._catalogue.read()) is not last:  # What a drop takes along is a change.
            last, changed = now, [n for n in now if n and now[n] != objects.get(n)]
            changed = [n for n in changed if now[n].home != "pg_default_acl"]
            self._catalogue.drop(self._catalogue.with_wholes(changed) - {BUILT_IN})
        if _has_public(objects) and not _has_public(now):
            is_old = self.visitors.version < 15
            words = ("", "ALL") if is_old else ("AUTHORIZATION pg_database_owner", "USAGE")
            self.session.execute(_PUBLIC.format(*words))
        left = self._dump_of(self._name)()
        for key, opposite in snapshots.without_default_privileges(left).items():
            if not catalogue.run(self.session, [opposite]):
                del left[key]
        in_order = sorted(wanted.items(), key=lambda each: DEFAULT_PRIVILEGES in each[0])
        missing = {k: f"SET LOCAL search_path = ''; {v}" for k, v in in_order if k not in left}
        late = [each for key, each in missing.items() if snapshots.comes_after_rows(key)]
        early = [each for key, each in missing.items() if not snapshots.comes_after_rows(key)]
        waiting = catalogue.run(self.session, early)
        self._contents.load(self._catalogue.read(), state.rows, state.sequences)
        rest = [*waiting, *late, *self._contents.refreshes(state.rows)]
        for error in catalogue.run(self.session, rest).values():
            raise error
        self._fill(state)
        for heading in snapshots.differences(self._dump_of(self._name)(), wanted, missing):
            raise ResourceError(f"pg_dump finds a difference at {heading}")

    def _fill(self, state: State, *, may_clone: bool = False) -> None:
        objects = self._catalogue.read() if not may_clone else state.schema.objects
        for view in self._contents.restore(objects, state.rows, state.sequences):
            if may_clone and not self._has_bare_connections():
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

    def _snapshot(self, objects: Objects) -> Snapshot:
        """A copy is exact, but nobody may be connected while it is made. pg_dump ends nothing."""
        change = self._schema.objects if self._schema else {}, objects
        schema = Snapshot(objects, change, self._dump_of(self._name))
        if self.visitors.connected() or not self._copy(schema, even_with_roles=False):
            try:
                schema.dump()
            except ServerError as error:
                schema.dump = partial(_fail, str(error))
                if not self._has_bare_connections():
                    self._copy(schema, even_with_roles=True)
                    clients.renew_all(disconnected=True)
        return schema

    def _copy(self, schema: Snapshot, *, even_with_roles: bool) -> bool:
        self.session.close()
        if copy := self._owner.ask("copy", name=self._name, even_with_roles=even_with_roles):
            schema.copy, schema.dump = copy, self._dump_of(copy)
            weakref.finalize(schema, self._unused.append, copy)
        return bool(copy)

    def _dump_of(self, database: str) -> Callable[[], Dump]:
        return cache(partial(self._owner.ask, "dump", name=database))

    def _has_bare_connections(self) -> bool:
        with suppress(Exception):  # A test may have dropped the database, or closed it.
            return any(not each.is_pooled for each in self.visitors.connected())
        return False


def _changed(now: Objects, wanted: Objects) -> list[int]:
    return sorted(number for number, each in wanted.items() if now.get(number) != each)


def _has_public(objects: Objects) -> bool:
    return any(each[:2] == ("pg_namespace", "public") for each in objects.values())


def _fail(problem: str) -> Dump:
    raise ResourceError(problem)
