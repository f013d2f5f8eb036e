"""A schema as it once was, and the means of getting it back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pytest_hermetic_workers._postgres.catalogue import Objects
from pytest_hermetic_workers._postgres.dumps import Dump
from pytest_hermetic_workers._postgres.properties import Properties
from pytest_hermetic_workers._postgres.rows import Position, Rows
from pytest_hermetic_workers._servers.history import replayed


@dataclass(eq=False)
class Snapshot:
    objects: Objects
    """As they were when it was last in place. A replay gives them new ids."""
    change: tuple[Objects, Objects]
    """The objects before and after the work that led to it."""
    dump: Callable[[], Dump]
    copy: str = ""
    """A database that has this schema, and can be cloned."""

    def replayed(self, before: "Snapshot", onto: "Snapshot") -> "Snapshot":
        """Make the change from `before` to this schema on another."""
        if self is before or before is onto:
            return onto if self is before else self
        objects = replayed(*self.change, onto.objects)
        return Snapshot(
            objects,
            (onto.objects, objects),
            lambda: replayed(before.dump(), self.dump(), onto.dump()),
        )


class State(NamedTuple):
    schema: Snapshot
    properties: Properties
    rows: dict[str, Rows]
    sequences: dict[str, Position]
    held: dict[str, bool]
    """What connections hold. A fixture's may stay, as Django's transaction for `setUpTestData`."""

    def replayed(self, before: "State", onto: "State") -> "State":
        return State(
            self.schema.replayed(before.schema, onto.schema),
            replayed(before.properties, self.properties, onto.properties),
            replayed(before.rows, self.rows, onto.rows, Rows.replayed),
            replayed(before.sequences, self.sequences, onto.sequences),
            replayed(before.held, self.held, onto.held),
        )
