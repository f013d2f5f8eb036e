"""The state of a database at one moment, as the reset remembers it.

Rows and sequences are kept in memory. A schema is kept as a copy of the database, or as a dump.
`rebased` takes what changed since the state `before`, and makes that change on the state `onto`.
That is how one fixture's work outlasts that of another, which began earlier.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pytest_hermetic_workers._postgres.catalogue import Objects
from pytest_hermetic_workers._postgres.dumps import Dump
from pytest_hermetic_workers._postgres.properties import Properties
from pytest_hermetic_workers._postgres.rows import Position, Rows
from pytest_hermetic_workers._servers.history import rebased


@dataclass(eq=False)
class Snapshot:
    objects: Objects
    """As they were when the database last had this schema. A replay gives them new ids."""
    change: tuple[Objects, Objects]
    """The objects before and after the work that led to it."""
    dump: Callable[[], Dump]
    copy: str = ""
    """A database that has this schema, and can be cloned."""

    def rebased(self, before: "Snapshot", onto: "Snapshot") -> "Snapshot":
        if self is before:
            return onto
        if before is onto:
            return self
        objects = rebased(*self.change, onto.objects)
        return Snapshot(
            objects,
            (onto.objects, objects),
            lambda: rebased(before.dump(), self.dump(), onto.dump()),
        )


class State(NamedTuple):
    schema: Snapshot
    properties: Properties
    rows: dict[str, Rows]
    sequences: dict[str, Position]
    held: dict[str, bool]
    """What wider fixtures hold on connections, such as Django's transaction for `setUpTestData`."""

    def rebased(self, before: "State", onto: "State") -> "State":
        return State(
            self.schema.rebased(before.schema, onto.schema),
            rebased(before.properties, self.properties, onto.properties),
            rebased(before.rows, self.rows, onto.rows, Rows.rebased),
            rebased(before.sequences, self.sequences, onto.sequences),
            rebased(before.held, self.held, onto.held),
        )
