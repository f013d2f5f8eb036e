"""Putting a database back when the fast path cannot: a clone, or a replay if somebody must stay."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres import clients, properties, replay
from pytest_hermetic_workers._postgres.catalogue import BUILT_IN
from pytest_hermetic_workers._postgres.open_database import OpenDatabase
from pytest_hermetic_workers._postgres.snapshots import State


def rebuild(database: OpenDatabase, state: State, cause: str) -> None:
    catalogue, problem = database.catalogue, ""
    stay = database.must_stay_connected(state.held)
    replay_all = partial(_replay, database, state, thoroughly=True)
    ways: list[Callable[[], None]] = [
        lambda: _clone(database, state, problem if stay else ""),
        replay_all,
    ]
    if stay or not state.schema.copy:
        ways[:0] = partial(_replay, database, state), replay_all
    before, leaning = {}, 0
    with suppress(Exception):  # A test may have dropped the database.
        before, leaning = catalogue.read(), catalogue.needs_of_temporary()
    for way in ways:
        if not (problem := database.attempt(way, state)):
            break
    else:
        raise ResourceError(
            f"the database cannot be put back as it was ({cause}): {problem}\nMake the schema "
            "and its rows in `migrate`, whose work can always be cloned, or set reset = false."
        )
    now = state.schema.objects = catalogue.read()
    if any(now[number].home == "pg_extension" for number in now.keys() - before.keys()):
        clients.reconnect()  # That is when Django looks up the ids of an extension's types.
    if state.held and catalogue.needs_of_temporary() < leaning:
        database.owner.warn(
            "a fixture's temporary table or view used an object that had to be made again, and "
            "has lost that part. Make it a permanent one, which the reset can put back."
        )


def _clone(database: OpenDatabase, state: State, why: str) -> None:
    """`why` is the reason for ending connections that should have stayed, if there are any."""
    if not state.schema.copy:
        state.schema.dump()  # Without one, a clone would lose the schema for good.
    if why:
        database.owner.warn(
            "the database had to be cloned again, which ended a connection that is in no pool, "
            f"or a fixture's lock or temporary table. It could not be reset in place: {why}"
        )
    database.session.close()
    template = state.schema.copy or database.template
    database.owner.ask("remake", name=database.name, template=template)
    clients.reconnect()
    properties.give(database.session, database.name, state.properties)
    database.session.close()
    database.contents.read(objects := database.catalogue.read())
    if state.schema.copy:
        database.fill(state, objects)
    else:
        _replay(database, state, is_fresh=True)


def _replay(
    database: OpenDatabase, state: State, *, thoroughly: bool = False, is_fresh: bool = False
) -> None:
    catalogue, contents = database.catalogue, database.contents
    state.schema.dump()  # Nothing is dropped without one.
    wanted, now = state.schema.objects, catalogue.read()
    if not is_fresh and now.get(BUILT_IN) != wanted.get(BUILT_IN):
        raise ResourceError("one of PostgreSQL's own objects has changed")
    dump = database.owner.dump_of(database.name)
    clients.forget_schema(gently=bool(state.held))
    is_same = not thoroughly and replay.is_made_anew(now, state.schema, dump)
    # A dump without rows does not show whether a materialized view has been filled.
    if not is_same or contents.read(now)[0].keys() != state.rows.keys():
        is_clean = replay.drop_changed(catalogue, wanted, thoroughly=thoroughly)
        if not (is_clean or is_fresh):
            raise ResourceError("an object has changed that cannot be dropped")
        replay.make_missing(database.session, catalogue, contents, state, dump)
        for table in contents.reordered(state.rows):
            database.owner.warn(f"pg_dump has put the columns of {table} into another order.")
    database.fill(state, catalogue.read())
