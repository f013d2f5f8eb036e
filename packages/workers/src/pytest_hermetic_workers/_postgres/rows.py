"""Finding the tables and sequences that have changed, and putting back what they held.

No trigger or other object is added to the database. Each row carries the id of the transaction
that wrote it, so a table whose count and sum of those ids are the same has the same rows.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from pytest_hermetic_workers._postgres import clients
from pytest_hermetic_workers._postgres.drivers import (
    LOCK_NOT_AVAILABLE,
    Connection,
    literal,
    sqlstate,
)
from pytest_hermetic_workers._postgres.tables import Layout, Table

# A statement holds a lock on each relation that it reads, and the server has room for only so many.
_PER_STATEMENT = 200
_WRITER = "xmin::text::int8"

Row = tuple[str | None, ...]
Position = tuple[int, bool]
"""A sequence's last value, and whether that has been given out."""


class Rows(NamedTuple):
    columns: tuple[str, ...]
    values: tuple[Row, ...]

    def of(self, columns: tuple[str, ...]) -> list[Row]:
        places = [self.columns.index(name) if name in self.columns else None for name in columns]
        return [tuple(None if at is None else row[at] for at in places) for row in self.values]

    def replayed(self, before: "Rows | None", onto: "Rows | None") -> "Rows":
        """Make the change from `before` to these rows on other rows."""
        old, base = (Counter(each.of(self.columns) if each else ()) for each in (before, onto))
        new = Counter(self.values)
        return Rows(self.columns, tuple((base - (old - new) + (new - old)).elements()))


class _Stamp(NamedTuple):
    rows: int
    writers: int
    newest: int


class Contents:
    """The rows and sequences of a database, for as long as its schema stays the same."""

    def __init__(self, connection: Connection, earlier: "Contents | None") -> None:
        self._connection = connection
        self._layout = layout = Layout(connection)
        self._known: dict[str, tuple[_Stamp, Rows]] = {
            name: known
            for name, known in (earlier._known.items() if earlier else ())
            if earlier and earlier._layout.tables[name] == layout.tables.get(name)
        }
        self._empty = {
            name: Rows(tuple(column for column, _ in table.columns), ())
            for name, table in layout.tables.items()
        }
        self._hidden = [table for table in layout.tables.values() if table.hides_rows]
        self._names = [*layout.tables, *layout.sequences]
        parts = [
            f"SELECT {index}, last_value, is_called::int, 0 FROM {name}"
            if name in layout.sequences
            else _stamp_query(index, name)
            for index, name in enumerate(self._names)
        ]
        self._statements: list[str] = []
        for name in earlier._statements if earlier and earlier.is_on(connection) else ():
            connection.execute(f"DEALLOCATE {name}")
        for start in range(0, len(parts), _PER_STATEMENT):
            name = f"hermetic_contents_{start}"
            query = " UNION ALL ".join(parts[start : start + _PER_STATEMENT])
            connection.execute(f"PREPARE {name} AS {query}")
            self._statements.append(name)
        self.altered = False
        """Whether the last `restore` switched triggers off and on, which the catalogue shows."""

    def is_on(self, connection: Connection) -> bool:
        return self._connection is connection

    def read(self) -> tuple[dict[str, Rows], dict[str, Position]]:
        with self._all_rows_visible():
            stamps, positions = self._look()
            for name, stamp in stamps.items():
                if name not in self._known or self._known[name][0] != stamp:
                    columns = self._empty[name].columns
                    texts = ", ".join(f"{column}::text" for column in columns)
                    values = self._connection.query(f"SELECT {texts} FROM ONLY {name}")
                    self._known[name] = stamp, Rows(columns, tuple(map(tuple, values)))
        return self._empty | {name: self._known[name][1] for name in stamps}, positions

    def restore(self, rows: Mapping[str, Rows], wanted: Mapping[str, Position]) -> None:
        self.altered = False
        with self._all_rows_visible():
            stamps, positions = self._look()
        grown: dict[str, _Stamp | None] = {}
        changed = []
        for name, table in self._layout.tables.items():
            stamp, seeded = stamps.get(name), rows.get(name)
            if seeded is None or not seeded.values:
                before = None
            elif (known := self._known.get(name)) and known[1] == seeded:
                before = known[0]
            else:
                changed.append(name)
                continue
            if stamp != before:
                if stamp and not table.is_view and (before is None or stamp.rows > before.rows):
                    grown[name] = before
                else:
                    changed.append(name)
        moves = [
            # Only a restart makes other sessions give up the values that they have in hand.
            f"ALTER SEQUENCE {name} RESTART; " * self._layout.sequences[name]
            + f"SELECT pg_catalog.setval({literal(name)}, {position[0]}, {position[1]})"
            for name, now in positions.items()
            if (position := wanted.get(name, now)) != now
        ]
        if changed or not self._delete_new_rows(grown, moves):
            self._refill(self._layout.with_children([*changed, *grown], stamps), rows, moves)

    def _delete_new_rows(self, grown: Mapping[str, _Stamp | None], moves: list[str]) -> bool:
        """The usual case: rows were added, and none of the older ones was touched."""
        tables = [self._layout.tables[name] for name in grown]
        deletes = [
            f"DELETE FROM ONLY {name}" + (f" WHERE {_WRITER} > {stamp.newest}" if stamp else "")
            for name, stamp in grown.items()
        ]
        try:
            self._write(tables, [*_at_once(deletes), *moves], inserts=False)
        except Exception as error:
            if sqlstate(error) in (None, LOCK_NOT_AVAILABLE):
                raise
            return False  # An older row refers to a new one.
        seeded = {name: stamp for name, stamp in grown.items() if stamp}
        return self._stamps_of(list(seeded)) == seeded

    def _refill(self, tables: list[Table], rows: Mapping[str, Rows], moves: list[str]) -> None:
        stored = [table for table in tables if not table.is_view]
        seeded = [table for table in stored if table.name in rows and rows[table.name].values]
        views = [table for table in tables if table.is_view]
        statements = [
            *_at_once([f"DELETE FROM ONLY {table.name}" for table in stored]),
            *_at_once([_insert(table, rows[table.name]) for table in seeded]),
            *(f"REFRESH MATERIALIZED VIEW {view.name}" for view in views),
        ]
        self._write(stored, [*statements, *moves], inserts=True)
        self.altered |= bool(views)
        for name, stamp in self._stamps_of([each.name for each in (*seeded, *views)]).items():
            self._known[name] = stamp, rows.get(name, self._empty[name])
        clients.forget_rows()

    def _write(self, tables: Iterable[Table], statements: list[str], *, inserts: bool) -> None:
        """Only a superuser may switch all triggers off for a session, but an owner may do this."""
        before, after = [], []
        for table in tables:
            alter = f"ALTER TABLE ONLY {table.name}"
            for reaction in table.reactions:
                if inserts or reaction.on_delete:
                    before.append(f"{alter} DISABLE {reaction.name}")
                    after.append(f"{alter} ENABLE {reaction.when} {reaction.name}")
            if table.hides_rows:
                before.append(f"{alter} NO FORCE ROW LEVEL SECURITY")
                after.append(f"{alter} FORCE ROW LEVEL SECURITY")
        if before:  # A table with deferred checks pending cannot be altered.
            statements = ["SET CONSTRAINTS ALL IMMEDIATE", *before, *statements, *after]
        if statements:
            self._connection.execute("; ".join(statements))
            self.altered |= bool(before)

    def _look(self) -> tuple[dict[str, _Stamp], dict[str, Position]]:
        stamps, positions = {}, {}
        for statement in self._statements:
            for index, first, second, third in self._connection.query(f"EXECUTE {statement}"):
                if (name := self._names[index]) in self._empty:
                    stamps[name] = _Stamp(first, second, third)
                else:
                    positions[name] = first, bool(second)
        return stamps, positions

    def _stamps_of(self, names: Sequence[str]) -> dict[str, _Stamp]:
        if not names:
            return {}
        query = " UNION ALL ".join(_stamp_query(index, name) for index, name in enumerate(names))
        with self._all_rows_visible():
            found: Sequence[Sequence[Any]] = self._connection.query(query)
        return {names[index]: _Stamp(*stamp) for index, *stamp in found}

    @contextmanager
    def _all_rows_visible(self) -> Iterator[None]:
        if not self._hidden:
            yield
            return
        lifts = (f"ALTER TABLE {each.name} NO FORCE ROW LEVEL SECURITY" for each in self._hidden)
        try:
            self._connection.execute("; ".join(["BEGIN", *lifts]))
            yield
        finally:
            self._connection.execute("ROLLBACK")


def _stamp_query(index: int, name: str) -> str:
    return (
        f"SELECT {index}, count(*), sum({_WRITER})::int8, max({_WRITER}) FROM ONLY {name} "
        "HAVING count(*) > 0"
    )


def _at_once(statements: list[str]) -> list[str]:
    """Join them into one, at whose end the foreign keys are checked: order does not matter."""
    if len(statements) < 2:
        return statements
    parts = (f"s{number} AS ({each})" for number, each in enumerate(statements))
    return [f"WITH {', '.join(parts)} SELECT"]


def _insert(table: Table, rows: Rows) -> str:
    places = {name: index for index, name in enumerate(rows.columns)}
    columns = {name: kind for name, kind in table.columns if name in places}
    values = ", ".join(f"(r ->> {places[name]})::{kind}" for name, kind in columns.items())
    data = literal(json.dumps(rows.values, ensure_ascii=False))
    target = f"{table.name} ({', '.join(columns)})" if columns else table.name
    return (
        f"INSERT INTO {target} OVERRIDING SYSTEM VALUE "
        f"SELECT {values} FROM pg_catalog.jsonb_array_elements({data}) r"
    )
