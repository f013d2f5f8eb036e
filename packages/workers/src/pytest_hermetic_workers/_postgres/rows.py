"""Finding the tables and sequences that have changed, and putting back what they held.

No trigger or other object is added to the database. Each row carries the id of the transaction
that wrote it, so a table whose count and sum of those ids are the same has the same rows.
"""

import json
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres import clients
from pytest_hermetic_workers._postgres.catalogue import WRITER, Objects
from pytest_hermetic_workers._postgres.drivers import is_refusal, literal
from pytest_hermetic_workers._postgres.session import Session
from pytest_hermetic_workers._postgres.tables import Layout, Table

# A statement holds a lock on each relation that it reads, and the server has room for only so many.
_PER_STATEMENT = 300
_STAMPS = f"""
SELECT n, count(*), count(*) * {WRITER.format("sum(age(xmin))")} AS writers,
    {WRITER.format("min(age(xmin))")}
FROM ({{}}) rows (n, xmin) GROUP BY n
"""
_UNUSED = 1, False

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
    """The rows and sequences of a database. Each method takes the objects that it has now."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._objects: Objects | None = None
        self._known: dict[str, tuple[_Stamp, Rows]] = {}
        self._tables: dict[str, Table] = {}
        self._statements: list[str] = []
        self.altered = False
        """Whether the last `restore` has rewritten rows of the catalogue, with the same values."""

    def read(self, objects: Objects) -> tuple[dict[str, Rows], dict[str, Position]]:
        self._lay_out(objects)
        stamps, positions = self._look()
        empty = {k: Rows(tuple(n for n, _ in each.columns), ()) for k, each in self._tables.items()}
        return empty | {name: self._rows(name, stamp) for name, stamp in stamps.items()}, positions

    def restore(
        self, objects: Objects, rows: Mapping[str, Rows], wanted: Mapping[str, Position]
    ) -> list[str]:
        """Return the materialized views that now have other rows than those wanted."""
        self._lay_out(objects)
        self.altered = False
        stamps, positions = self._look()
        moves = self._moves(positions, wanted)
        if self._delete_new_rows(self._differing(stamps, rows), stamps, rows, moves):
            return []
        stamps, positions = self._look()
        differing, moves = self._differing(stamps, rows), self._moves(positions, wanted)
        return self._refill(differing, stamps, rows, moves) if differing or moves else []

    def load(
        self, objects: Objects, rows: Mapping[str, Rows], wanted: Mapping[str, Position]
    ) -> None:
        """Fill new tables. If a check reads another table, that takes the right order."""
        with _unless_refused():
            self.restore(objects, rows, wanted)
            return
        filled = self._look()[0]
        empty = (each for name, each in self._tables.items() if name in rows.keys() - filled.keys())
        self._session.try_each([_insert(each, rows[each.name]) for each in empty])
        self.read(objects)

    def refreshes(self, rows: Mapping[str, Rows]) -> list[str]:
        names = Layout(self._session).unfilled
        return [f"REFRESH MATERIALIZED VIEW {name}" for name in names if name in rows]

    def reordered(self, rows: Mapping[str, Rows]) -> list[str]:
        """A new child table has all of its parent's columns first, even those added since."""
        now = {k: tuple(column for column, _ in each.columns) for k, each in self._tables.items()}
        differing = (k for k in now if k in rows and now[k] != rows[k].columns)
        return [name for name in differing if set(now[name]) == set(rows[name].columns)]

    def _lay_out(self, objects: Objects) -> None:
        if objects is self._objects:
            return
        self._layout = layout = Layout(self._session)
        same = {k for k, v in layout.tables.items() if v[:3] == self._tables.get(k, ())[:3]}
        self._known = {name: known for name, known in self._known.items() if name in same}
        self._objects, self._tables = objects, layout.tables
        self._names = [*layout.tables, *layout.sequences]
        self._session.deallocate()
        self._statements = []
        for start in range(0, len(self._names), _PER_STATEMENT):
            some = list(enumerate(self._names))[start : start + _PER_STATEMENT]
            tables = [f"SELECT {n}, xmin FROM ONLY {k}" for n, k in some if k in layout.tables]
            parts = [_STAMPS.format(" UNION ALL ".join(tables))] if tables else []
            parts += (
                f"SELECT {n}, last_value, is_called::int::int8, 0::int8 AS z FROM {name} "
                "WHERE is_called OR last_value <> 1"
                for n, name in some
                if name in layout.sequences
            )
            self._statements.append(" UNION ALL ".join(parts))

    def _moves(self, now: Mapping[str, Position], wanted: Mapping[str, Position]) -> list[str]:
        return [
            # Only a restart makes other sessions give up the values that they have in hand.
            f"ALTER SEQUENCE {name} RESTART; " * self._layout.sequences[name]
            + f"SELECT pg_catalog.setval({literal(name)}, {position[0]}, {position[1]})"
            for name in now
            if (position := wanted.get(name, now[name])) != now[name]
        ]

    def _differing(self, stamps: Mapping[str, _Stamp], rows: Mapping[str, Rows]) -> list[str]:
        return [
            name
            for name in self._tables
            if (
                self._known.get(name) != (stamps.get(name), rows[name])
                if name in rows and rows[name].values
                else name in stamps
            )
        ]

    def _delete_new_rows(
        self,
        names: list[str],
        stamps: Mapping[str, _Stamp],
        rows: Mapping[str, Rows],
        moves: list[str],
    ) -> bool:
        """The usual case: rows were added, and no older one was touched. Return if that was all."""
        deletes, is_sure = [], not self._layout.reacts
        for name in names:
            deletes.append(f"DELETE FROM ONLY {name}")
            if name in rows and rows[name].values:
                before, known = self._known.get(name, (None, None))
                if not (before and known == rows[name] and stamps.get(name, before)[0] > before[0]):
                    return False
                deletes[-1] += f" WHERE {WRITER.format('age(xmin)')} > {before.newest}"
                is_sure = False
        with _unless_refused():  # An older row may refer to a new one.
            self._write(names, [*_at_once(deletes), *moves], inserts=False)
            return is_sure or not names
        return False

    def _refill(
        self,
        names: list[str],
        stamps: Mapping[str, _Stamp],
        rows: Mapping[str, Rows],
        moves: list[str],
    ) -> list[str]:
        # A row that is there is left alone if it can be: an old one may break a newer constraint.
        starts = {name: self._start(name, stamps, rows) for name in names}
        emptied = self._layout.with_children((k for k in names if starts[k] is None), stamps)
        starts |= {table.name: 0 for table in emptied}
        views = [name for name, each in self._tables.items() if each.is_view and name in starts]
        stored = [name for name in starts if name not in views]
        seeded = [name for name in stored if name in rows and rows[name].values]
        statements = [
            *_at_once([f"DELETE FROM ONLY {each.name}" for each in emptied if not each.is_view]),
            *_at_once([_insert(self._tables[k], rows[k], starts[k] or 0) for k in seeded]),
            *(f"REFRESH MATERIALIZED VIEW {name}" for name in views),
        ]
        self._write(stored, [*statements, *moves], inserts=True)
        self.altered |= bool(views)
        clients.forget_rows()
        stamps = self._look()[0]
        for name in seeded:
            if name in stamps and stamps[name].rows == len(rows[name].values):
                self._known[name] = stamps[name], rows[name]
        now = {k: self._rows(k, stamps[k]).values if k in stamps else () for k in views}
        for name in self._differing(stamps, rows):
            if name not in views:
                raise ResourceError(f"the rows of {name} did not come back")
        stale = [k for k in views if k in rows and Counter(now[k]) != Counter(rows[k].values)]
        self._known |= {k: (stamps[k], rows[k]) for k in views if k in stamps and k in rows}
        return stale

    def _start(
        self, name: str, stamps: Mapping[str, _Stamp], rows: Mapping[str, Rows]
    ) -> int | None:
        """Return how many rows the table has, if they are the first of those wanted."""
        if name not in stamps:
            return 0
        stamp, known = self._known.get(name, (None, None))
        if known and stamp == stamps[name] and name in rows:
            first = rows[name]._replace(values=rows[name].values[: stamp.rows])
            return stamp.rows if first == known else None
        return None

    def _write(self, names: Collection[str], statements: list[str], *, inserts: bool) -> None:
        """Only a superuser may switch all triggers off for a session, but an owner may do this."""
        before, after = [], []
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
            self.altered |= bool(before)

    def _look(self) -> tuple[dict[str, _Stamp], dict[str, Position]]:
        stamps = {}
        positions: dict[str, Position] = dict.fromkeys(self._layout.sequences, _UNUSED)
        with self._session.supposing(self._layout.lifts):
            for statement in self._statements:
                for index, first, second, third in self._session.prepared(statement):
                    if (name := self._names[index]) in self._tables:
                        stamps[name] = _Stamp(first, second, third)
                    else:
                        positions[name] = first, bool(second)
        return stamps, positions

    def _rows(self, name: str, stamp: _Stamp) -> Rows:
        if name not in self._known or self._known[name][0] != stamp:
            columns = tuple(column for column, _ in self._tables[name].columns)
            # Not a cast, which drops a char's spaces, and which a project can define.
            texts = (f"CASE num_nulls({each}) WHEN 0 THEN concat({each}) END" for each in columns)
            with self._session.supposing(self._layout.lifts):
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
    """Join them into one, at whose end the foreign keys are checked: order does not matter."""
    if len(statements) < 2:
        return statements
    parts = (f"s{number} AS ({each})" for number, each in enumerate(statements))
    return [f"WITH {', '.join(parts)} SELECT"]


def _insert(table: Table, rows: Rows, start: int = 0) -> str:
    places = {name: index for index, name in enumerate(rows.columns)}
    columns = {name: kind for name, kind in table.columns if name in places}
    values = ", ".join(f"(r ->> {places[name]})::{kind}" for name, kind in columns.items())
    data = literal(json.dumps(rows.values[start:], ensure_ascii=False))
    target = f"{table.name} ({', '.join(columns)})" if columns else table.name
    return (
        f"INSERT INTO {target} OVERRIDING SYSTEM VALUE "
        f"SELECT {values} FROM pg_catalog.jsonb_array_elements({data}) r"
    )
