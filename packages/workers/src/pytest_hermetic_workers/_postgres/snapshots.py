"""A schema as it once was, and the means of getting it back."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from pytest_hermetic_workers._postgres.catalogue import Objects
from pytest_hermetic_workers._postgres.dumps import Dump
from pytest_hermetic_workers._postgres.properties import Properties
from pytest_hermetic_workers._postgres.rows import Position, Rows
from pytest_hermetic_workers._servers.history import replayed

DEFAULT_PRIVILEGES = "; Type: DEFAULT ACL;"
_AFTER_ROWS = re.compile(r"; Type: [A-Z ]*(CONSTRAINT|INDEX|TRIGGER|RULE|POLICY|SECURITY|ACL|PUBL)")
# PostgreSQL spells some expressions differently once it has parsed its own spelling.
_SPELLING = re.compile(r"::text|[][()]")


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


def comes_after_rows(heading: str) -> bool:
    return _AFTER_ROWS.search(heading) is not None


def without_default_privileges(dump: Dump) -> Dump:
    """Return the opposite of each such entry. They would add to the objects that a replay makes."""

    def opposite(line: str) -> str:
        pair = (r"GRANT(.*) TO (.*?)( WITH GRANT OPTION)?;", r"REVOKE\1 FROM \2;")
        revoked, count = re.subn(*pair, line)
        return revoked if count else re.sub(r"REVOKE(.*) FROM ", r"GRANT\1 TO ", line)

    found = {key: each for key, each in dump.items() if DEFAULT_PRIVILEGES in key}
    return {key: "".join(map(opposite, each.splitlines()[::-1])) for key, each in found.items()}


def differences(now: Dump, wanted: Dump, just_run: Iterable[str]) -> list[str]:
    """Return the headings of the entries that differ."""
    trusted = {each for each in just_run if each in now and "ACL;" not in each}
    return [
        heading
        for heading in wanted | now
        if heading not in trusted and _lines(now.get(heading)) != _lines(wanted.get(heading))
    ]


def _lines(statements: str | None) -> list[str]:
    return sorted(_SPELLING.sub("", statements or "").splitlines())
