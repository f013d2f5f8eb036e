"""Finds the tables and sequences that a test has changed, and puts back what they held.

Nothing is added to the database for this. Each row carries the id of the transaction that wrote it,
its `xmin`. So a table's stamp, which is its count of rows and the sum of those ids, changes
whenever its rows do. Most tests only add rows, and then the newer ones are deleted. Otherwise the
table is emptied, and filled from the rows that are kept in memory.
"""

import json
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres import clients
from pytest_hermetic_workers._postgres.catalogue import WRITER, Objects
from pytest_hermetic_workers._postgres.drivers import is_refusal, literal
from pytest_hermetic_workers._postgres.session import ResetSession
from pytest_hermetic_workers._postgres.tables import Layout, Table

# A statement holds a lock on each relation that it reads, and the server has room for only so many.
_PER_STATEMENT = 300
_STAMPS = f"""
SELECT n, count(*), count(*) * {WRITER.format("sum(age(xmin))")} AS writers,
    {WRITER.format("min(age(xmin))")}
FROM ({{}}) rows (n, xmin) GROUP BY n
"""
_POSITION = """
SELECT {}, last_value, is_called::int::int8, 0::int8 AS z FROM {} WHERE is_called OR last_value <> 1
"""
_UNUSED = 1, False

Row = tuple[str | None, ...]
Position = tuple[int, bool]
"""A sequence's last value, and whether that has been given out."""


class Rows(NamedTuple):
    columns: tuple[str, ...]
    values: tuple[Row, ...]

    def with_columns(self, columns: tuple[str, ...]) -> list[Row]:
        places = [self.columns.index(name) if name in self.columns else None for name in columns]
        return [tuple(None if at is None else row[at] for at in places) for row in self.values]

    def rebased(self, before: "Rows | None", onto: "Rows | None") -> "Rows":
        """Return `onto`, less the rows that have gone since `before`, plus those that have come."""
        old = Counter(before.with_columns(self.columns) if before else ())
        base = Counter(onto.with_columns(self.columns) if onto else ())
        new = Counter(self.values)
        return Rows(self.columns, tuple((base - (old - new) + (new - old)).elements()))


class _Stamp(NamedTuple):
    rows: int
    sum_of_writers: int
    newest_writer: int


_Stamps = dict[str, _Stamp]
"""An empty table has no stamp."""
Tables = dict[str, Rows]
Positions = dict[str, Position]


class Contents:
    """The rows and sequences of a database. `objects` is always what its catalogue has now."""

    def __init__(self, session: ResetSession) -> None:
        self._session = session
        self._objects: Objects | None = None
        self._known: dict[str, tuple[_Stamp, Rows]] = {}
        """For each table, the rows that it has for as long as it has that stamp."""
        self._tables: dict[str, Table] = {}
        self.has_touched_catalogue = False
        """Whether the last `restore` has rewritten rows of the catalogue, with the same values."""

    def read(self, objects: Objects) -> tuple[Tables, Positions]:
        self._lay_out(objects)
        stamps, positions = self._stamps()
        empty = {name: Rows(tuple(table.columns), ()) for name, table in self._tables.items()}
        return empty | {name: self._rows(name, stamp) for name, stamp in stamps.items()}, positions

    def restore(self, objects: Objects, wanted: Tables, sequences: Positions) -> list[str]:
        """Return the materialized views that now have other rows than those wanted."""
        self._lay_out(objects)
        self.has_touched_catalogue = False
        stamps, positions = self._stamps()
        if self._delete_new_rows(stamps, wanted, self._moves(positions, sequences)):
            return []
        stamps, positions = self._stamps()
        return self._refill(stamps, wanted, self._moves(positions, sequences))

    def load(self, objects: Objects, wanted: Tables, sequences: Positions) -> None:
        """Fill tables that a replay has just made."""
        with _unless_refused():
            self.restore(objects, wanted, sequences)
            return
        # A check constraint may read another table, so the tables must be filled one by one.
        filled, _ = self._stamps()
        empty = [name for name in self._tables if name in wanted and name not in filled]
        self._session.try_each([_insert(self._tables[name], wanted[name]) for name in empty])
        self.read(objects)

    def refreshes(self, wanted: Tables) -> list[str]:
        names = Layout(self._session).unfilled
        return [f"REFRESH MATERIALIZED VIEW {name}" for name in names if name in wanted]

    def reordered(self, wanted: Tables) -> Iterator[str]:
        """A child table that is made again has its parent's columns first, even the later ones."""
        for name, table in self._tables.items():
            columns = wanted[name].columns if name in wanted else ()
            if tuple(table.columns) != columns and set(table.columns) == set(columns):
                yield name

    def _lay_out(self, objects: Objects) -> None:
        """If the schema has changed, list its tables, and write the queries for their stamps."""
        if objects is self._objects:
            return
        layout = Layout(self._session)
        self._layout = layout
        for name in list(self._known):
            if name not in layout.tables or not layout.tables[name].is_like(self._tables[name]):
                del self._known[name]
        self._objects = objects
        self._tables = layout.tables
        self._names = [*layout.tables, *layout.sequences]
        self._session.deallocate()
        self._stamp_queries = []
        for start in range(0, len(self._names), _PER_STATEMENT):
            tables = []
            parts = []
            for index, name in enumerate(self._names[start : start + _PER_STATEMENT], start):
                if name in layout.tables:
                    tables.append(f"SELECT {index}, xmin FROM ONLY {name}")
                else:
                    parts.append(_POSITION.format(index, name))
            if tables:
                parts.insert(0, _STAMPS.format(" UNION ALL ".join(tables)))
            self._stamp_queries.append(" UNION ALL ".join(parts))

    def _moves(self, now: Positions, wanted: Positions) -> list[str]:
        """Return the statements that put the sequences back."""
        statements = []
        for name, position in now.items():
            if wanted.get(name, position) != position:
                if self._layout.sequences[name]:  # Only this makes sessions drop cached values.
                    statements.append(f"ALTER SEQUENCE {name} RESTART")
                value, is_used = wanted[name]
                statements.append(f"SELECT pg_catalog.setval({literal(name)}, {value}, {is_used})")
        return statements

    def _differing(self, stamps: _Stamps, wanted: Tables) -> list[str]:
        names = []
        for name in self._tables:
            if name in wanted and wanted[name].values:
                if self._known.get(name) != (stamps.get(name), wanted[name]):
                    names.append(name)
            elif name in stamps:
                names.append(name)
        return names

    def _delete_new_rows(self, stamps: _Stamps, wanted: Tables, moves: list[str]) -> bool:
        """Deal with tables that have only grown. Return whether that has surely put all right."""
        names = self._differing(stamps, wanted)
        is_sure = not self._layout.has_reactions
        deletes = []
        for name in names:
            condition = ""
            if name in wanted and wanted[name].values:
                before, known = self._known.get(name, (None, None))
                has_grown = before and stamps.get(name, before).rows > before.rows
                if not (before and has_grown and known == wanted[name]):
                    return False
                condition = f" WHERE {WRITER.format('age(xmin)')} > {before.newest_writer}"
                is_sure = False  # The test may have changed an older row as well.
            deletes.append(f"DELETE FROM ONLY {name}{condition}")
        with _unless_refused():  # An older row may refer to a new one.
            self._write(names, [*_at_once(deletes), *moves], inserts=False)
            return is_sure or not names
        return False

    def _refill(self, stamps: _Stamps, wanted: Tables, moves: list[str]) -> list[str]:
        # Keep the rows that are right, if possible: an old one may break a newer constraint.
        kept = {name: self._kept(name, stamps, wanted) for name in self._differing(stamps, wanted)}
        if not (kept or moves):
            return []
        emptied = self._layout.with_children((name for name in kept if kept[name] is None), stamps)
        kept |= {table.name: 0 for table in emptied}
        views = [name for name, table in self._tables.items() if table.is_view and name in kept]
        tables = [name for name in kept if name not in views]
        filled = [name for name in tables if name in wanted and wanted[name].values]
        deletes = [f"DELETE FROM ONLY {table.name}" for table in emptied if not table.is_view]
        inserts = [_insert(self._tables[name], wanted[name], kept[name] or 0) for name in filled]
        refreshes = [f"REFRESH MATERIALIZED VIEW {name}" for name in views]
        self._write(tables, _at_once(deletes) + _at_once(inserts) + refreshes + moves, inserts=True)
        self.has_touched_catalogue |= bool(views)
        clients.forget_rows()
        return self._check_refill(filled, views, wanted)

    def _check_refill(self, filled: list[str], views: list[str], wanted: Tables) -> list[str]:
        """Learn the new stamps, and return the views whose refresh gave them other rows."""
        stamps, _ = self._stamps()
        for name in filled:
            if name in stamps and stamps[name].rows == len(wanted[name].values):
                self._known[name] = stamps[name], wanted[name]
        for name in self._differing(stamps, wanted):
            if name not in views:
                raise ResourceError(f"the rows of {name} did not come back")
        stale = []
        for name in views:
            now = self._rows(name, stamps[name]).values if name in stamps else ()
            if name in wanted and Counter(now) != Counter(wanted[name].values):
                stale.append(name)
            if name in wanted and name in stamps:
                self._known[name] = stamps[name], wanted[name]
        return stale

    def _kept(self, name: str, stamps: _Stamps, wanted: Tables) -> int | None:
        """Return how many rows the table has, if they are the first of those wanted."""
        if name not in stamps:
            return 0
        stamp, known = self._known.get(name, (None, None))
        if known and stamp == stamps[name] and name in wanted:
            first = wanted[name]._replace(values=wanted[name].values[: stamp.rows])
            return stamp.rows if first == known else None
        return None

    def _write(self, names: Collection[str], statements: list[str], *, inserts: bool) -> None:
        """Run the statements with these tables' triggers off, in a way that needs no superuser."""
        before = []
        after = []
        for table in self._layout.with_cascades(names):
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
            self._session.execute("; ".join(statements))
            self.has_touched_catalogue |= bool(before)

    def _stamps(self) -> tuple[_Stamps, Positions]:
        stamps = {}
        positions: Positions = dict.fromkeys(self._layout.sequences, _UNUSED)
        with self._session.supposing(self._layout.to_see_all):
            for query in self._stamp_queries:
                for index, *figures in self._session.prepared(query):
                    name = self._names[index]
                    if name in self._tables:
                        stamps[name] = _Stamp(*figures)
                    else:
                        positions[name] = figures[0], bool(figures[1])
        return stamps, positions

    def _rows(self, name: str, stamp: _Stamp) -> Rows:
        if name not in self._known or self._known[name][0] != stamp:
            columns = tuple(self._tables[name].columns)
            # A cast to text would drop a char's spaces, and a project can define its own cast.
            texts = (f"CASE num_nulls({each}) WHEN 0 THEN concat({each}) END" for each in columns)
            with self._session.supposing(self._layout.to_see_all):
                values = self._session.query(f"SELECT {', '.join(texts)} FROM ONLY {name}")
            self._known[name] = stamp, Rows(columns, tuple(map(tuple, values)))
        return self._known[name][1]


@contextmanager
def _unless_refused() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_refusal(error):
            raise


def _at_once(statements: list[str]) -> list[str]:
    """Join them into one statement. Foreign keys are checked at its end, so any order works."""
    if len(statements) < 2:
        return statements
    parts = (f"s{number} AS ({each})" for number, each in enumerate(statements))
    return [f"WITH {', '.join(parts)} SELECT"]


def _insert(table: Table, rows: Rows, start: int = 0) -> str:
    places = {name: index for index, name in enumerate(rows.columns)}
    columns = {name: kind for name, kind in table.columns.items() if name in places}
    values = ", ".join(f"(r ->> {places[name]})::{kind}" for name, kind in columns.items())
    data = literal(json.dumps(rows.values[start:], ensure_ascii=False))
    target = f"{table.name} ({', '.join(columns)})" if columns else table.name
    return (
        f"INSERT INTO {target} OVERRIDING SYSTEM VALUE "
        f"SELECT {values} FROM pg_catalog.jsonb_array_elements({data}) r"
    )
