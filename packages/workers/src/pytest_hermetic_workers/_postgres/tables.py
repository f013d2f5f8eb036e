"""Lists a database's tables and sequences, with what the reset must know to refill them.

That is each table's columns, the triggers and rules that must not fire meanwhile, and the foreign
keys by which emptying one table would reach another.
"""

import json
from collections.abc import Collection, Container, Iterable
from typing import NamedTuple

from pytest_hermetic_workers._postgres.session import ResetSession

# A superuser's session fires only the triggers and rules that are meant for a replica.
_QUERY = """
SELECT c.oid::regclass::text, c.oid::int8, relkind::text, relispopulated,
    relforcerowsecurity AND row_security_active(c.oid), has_table_privilege(c.oid, 'SELECT'),
    (SELECT json_agg(json_build_array(quote_ident(attname), format_type(atttypid, atttypmod))
        ORDER BY attnum)
    FROM pg_attribute
    WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = '')::text,
    (SELECT json_agg(json_build_array(what,
        CASE state WHEN 'A' THEN 'ALWAYS' WHEN 'R' THEN 'REPLICA' ELSE '' END, deletes))
    FROM (
        SELECT 'TRIGGER ' || quote_ident(tgname), tgenabled, tgtype & 8 > 0 OR tgtype & 17 = 16
        FROM pg_trigger
        WHERE tgrelid = c.oid AND (NOT tgisinternal OR tgparentid <> 0 AND tgconstraint = 0)
        UNION ALL SELECT 'RULE ' || quote_ident(rulename), ev_enabled, true FROM pg_rewrite
        WHERE ev_class = c.oid AND rulename <> '_RETURN'
    ) t (what, state, deletes) WHERE state::text IN (
        'A', CASE current_setting('session_replication_role') WHEN 'replica' THEN 'R' ELSE 'O' END
    ))::text,
    coalesce((SELECT seqcache > 1 FROM pg_sequence WHERE seqrelid = c.oid), false)
FROM pg_class c
WHERE c.oid >= 16384 AND relkind IN ('r', 'p', 'm', 'S') AND relpersistence <> 't' AND (
    c.oid NOT IN (SELECT objid FROM pg_depend WHERE deptype = 'e')
    OR has_schema_privilege(relnamespace, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')
        AND has_table_privilege(c.oid, 'INSERT, UPDATE, DELETE')
)
ORDER BY c.oid
"""
_REFERENCES = """
SELECT confrelid::regclass::text, coalesce(part.relid, conrelid::regclass)::text,
    confdeltype IN ('c', 'n', 'd')
FROM pg_constraint LEFT JOIN LATERAL pg_partition_tree(conrelid) part ON true WHERE contype = 'f'
"""


class Reaction(NamedTuple):
    """A trigger or a rule. It must not fire while rows are put back."""

    name: str
    when: str
    on_delete: bool


class Table(NamedTuple):
    name: str
    oid: int
    columns: dict[str, str]
    """The type of each column that can be written."""
    reactions: list[Reaction]
    hides_rows: bool
    """Whether row security applies to its owner too."""
    is_view: bool

    def is_like(self, other: "Table") -> bool:
        return self.oid == other.oid and [*self.columns.items()] == [*other.columns.items()]


class Layout:
    def __init__(self, session: ResetSession) -> None:
        session.execute("SET search_path = pg_catalog")  # Then every name comes with its schema.
        try:
            rows = session.query(_QUERY)
            references = session.query(_REFERENCES)
        finally:
            session.execute("RESET search_path")
        self.tables: dict[str, Table] = {}
        self.sequences: dict[str, bool] = {}
        """For each sequence, whether sessions cache some of its values."""
        self.unfilled: list[str] = []
        """The materialized views that cannot be read until they are refreshed."""
        self.to_see_all: list[str] = []
        """The statements that let an owner see every row."""
        for name, oid, kind, is_filled, hides, may_read, columns, reactions, caches in rows:
            if hides:
                self.to_see_all.append(f"ALTER TABLE {name} NO FORCE ROW LEVEL SECURITY")
            if not may_read:
                self.to_see_all.append(f"GRANT SELECT ON {name} TO CURRENT_USER")
            if kind == "S":
                self.sequences[name] = caches
            elif is_filled:
                types = dict(json.loads(columns or "[]"))
                fired = [Reaction(*each) for each in json.loads(reactions or "[]")]
                self.tables[name] = Table(name, oid, types, fired, hides, is_view=kind == "m")
            else:
                self.unfilled.append(name)
        self.has_reactions = any(table.reactions for table in self.tables.values())
        self._children: dict[str, dict[str, bool]] = {}
        """For each table, those that refer to it, and whether a DELETE cascades to them."""
        for parent, child, cascades in references:
            children = self._children.setdefault(parent, {})
            children[child] = cascades or children.get(child, False)

    def with_children(self, names: Iterable[str], filled: Container[str]) -> list[Table]:
        """Add each filled table whose rows may refer to these, directly or through others."""
        found = set()
        waiting = list(names)
        while waiting:
            name = waiting.pop()
            if name not in found:
                found.add(name)
                waiting += (child for child in self._children.get(name, ()) if child in filled)
        return [table for name, table in self.tables.items() if name in found]

    def with_cascades(self, names: Collection[str]) -> list[Table]:
        """Add each table that a DELETE from these sends a statement to, even if it is empty."""
        found = set(names)
        for name in names:
            found |= {child for child, cascades in self._children.get(name, {}).items() if cascades}
        return [self.tables[name] for name in found if name in self.tables]
