"""One of a worker's databases, with what the fast path and a rebuild both use on it."""

from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres.catalogue import Catalogue, Objects
from pytest_hermetic_workers._postgres.drivers import LOCK_NOT_AVAILABLE, sqlstate
from pytest_hermetic_workers._postgres.dumps import Dump
from pytest_hermetic_workers._postgres.rows import Contents
from pytest_hermetic_workers._postgres.session import Session
from pytest_hermetic_workers._postgres.snapshots import State
from pytest_hermetic_workers._postgres.visitors import Visitors
from pytest_hermetic_workers._servers.lease import Warn

_ATTEMPTS = 3


class Owner(NamedTuple):
    """What a reset needs from the worker."""

    ask: Callable[..., Any]
    """Calls a method of the supervisor's `Databases`."""
    warn: Warn
    count_clone: Callable[[str, float], None]

    def dump_of(self, database: str) -> Callable[[], Dump]:
        return partial(self.ask, "dump", name=database)


class OpenDatabase:
    def __init__(self, name: str, url: str, template: str, owner: Owner) -> None:
        self.name, self.template, self.owner = name, template, owner
        self.session = Session(url)
        self.visitors = Visitors(self.session, name, owner.warn)
        self.catalogue, self.contents = Catalogue(self.session), Contents(self.session)

    def fill(self, state: State, objects: Objects, *, may_clone: bool = False) -> None:
        for view in self.contents.restore(objects, state.rows, state.sequences):
            if may_clone and not self.must_stay_connected(state.held):
                raise ResourceError(f"{view} had been refreshed")
            self.owner.warn(f"{view} was out of date, and has been refreshed, not restored.")
        if self.contents.altered:
            self.catalogue.is_still(objects)

    def attempt(self, way: Callable[[], None], state: State) -> str:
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

    def must_stay_connected(self, held: Collection[str]) -> bool:
        """A clone ends every connection. A pool replaces one, but not what a fixture gave it."""
        with suppress(Exception):  # A test may have dropped the database, or closed it.
            return any(held or not each.is_pooled for each in self.visitors.connected())
        return False
