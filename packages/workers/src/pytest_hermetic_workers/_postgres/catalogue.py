"""Telling which objects of a database have changed, from all of its catalogues, and dropping some.

A change is found with no list of kinds: a catalogue's first column says which object a row belongs
to, so an object is the same for as long as all of those rows are.
"""

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import NamedTuple

from pytest_hermetic_workers._postgres.session import Session

BUILT_IN = 0
"""The id under which PostgreSQL's own objects count as one, except the schema `public`."""
TEMPORARY = """
SELECT objid, refobjid FROM pg_namespace n, LATERAL (
    SELECT * FROM pg_depend WHERE refclassid = n.tableoid AND refobjid = n.oid OFFSET 0
) d WHERE starts_with(nspname, 'pg_temp_')
"""
WRITER = "age('3'::xid)::int8 - {}"
"""A row's transaction id as a number, given its age. That is far quicker than a cast."""

# Left out are the planner's statistics, and columns that say only where and how rows are stored.
# Reading every built-in row would double the cost. Only a superuser can change one, and those that
# a test has reason to, for their privileges or to replace a function, are in the two named.
_CATALOGUES = """
SELECT relname::text, has_table_privilege(c.oid, 'SELECT'),
    relpages < 2 OR current_setting('is_superuser')::bool AND relname IN ('pg_proc', 'pg_class'),
    string_agg(attname, ',' ORDER BY attnum)
FROM pg_class c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0
WHERE relnamespace = 'pg_catalog'::regnamespace AND relkind = 'r'
    AND (NOT relisshared OR relname = 'pg_subscription') AND relname !~ '^pg_statistic(_ext_data)?$'
    AND attname !~ '^(rel(filenode|pages|tuples|all|frozenxid|minmxid|has)|indcheckxmin)'
GROUP BY c.oid, relname, relpages
"""
_KEYS = {"pg_depend": "objid", "pg_enum": "enumtypid"}
# For a catalogue that the role may not read, or that holds other databases' rows too.
_VIEWS = {
    "pg_largeobject": "SELECT oid AS loid, md5(lo_get(oid)) FROM pg_largeobject_metadata "
    "WHERE pg_has_role(lomowner, 'USAGE')",
    "pg_user_mapping": "SELECT umid AS oid, umoptions FROM pg_user_mappings",
    "pg_subscription": "SELECT s.oid, subname, subenabled, subpublications FROM pg_subscription s "
    "JOIN pg_database d ON d.oid = subdbid AND datname = current_database()",
}
# The rows that initdb begins with have the transaction id 1, which has no age.
_COMMENT_ON_PUBLIC = "(SELECT count(*) || max(xmin::text) FROM pg_description WHERE objoid = 2200)"
# Any other column or dependency changes only along with a row of another catalogue.
_STAMPED = {
    "pg_attribute": "attrelid >= 16384 AND attnum > 0",
    "pg_depend": "refclassid = 'pg_extension'::regclass AND refobjid >= 16384",
    "pg_description": "objoid >= 16384",
}
_WITH_TEMPORARY = """
WITH RECURSIVE temps (id) AS (
    SELECT oid FROM pg_namespace WHERE nspname ~ '^pg_(toast_)?temp_'
    UNION SELECT objid FROM pg_depend JOIN temps ON refobjid = id
)"""
_OBJECTS = f"""{_WITH_TEMPORARY}
SELECT id::int8, coalesce(max(home), ''), coalesce(max(name), ''), sum(hashtextextended(t, 0))::text
FROM ({{}}) rows (id, home, name, t) WHERE id NOT IN (TABLE temps) GROUP BY id
"""
_WHOLES = """
WITH RECURSIVE found (id) AS (
    SELECT unnest('{{{}}}'::oid[])
    UNION SELECT refobjid FROM pg_depend JOIN found ON objid = id WHERE deptype::text !~ '[npx]'
) SELECT id::int8 FROM found
"""
_NAMES = """
WITH asked (home, id) AS (VALUES {})
SELECT type, identity FROM asked, pg_identify_object(home, id, 0) WHERE id NOT IN (
    SELECT objid FROM pg_depend WHERE deptype IN ('i', 'e') AND objid <> refobjid
        OR deptype = 'a' AND refobjid IN (SELECT id FROM asked)
) ORDER BY id DESC
"""
_DROPS = {
    "large object": "SELECT lo_unlink({1})",
    "statistics object": "DROP STATISTICS {1}",
    "foreign-data wrapper": "DROP FOREIGN DATA WRAPPER {1} CASCADE",
    # With its slot, it would connect to the publisher and drop that too.
    "subscription": "ALTER {0} {1} DISABLE; ALTER {0} {1} SET (slot_name = NONE); DROP {0} {1}",
}


class Object(NamedTuple):
    home: str
    """The catalogue that gives it its id."""
    name: str
    digest: str


Objects = dict[int, Object]


class _Queries(NamedTuple):
    stamp: str
    """Any change adds or removes a row, and a new row has a later transaction id."""
    rows: str


class Catalogue:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._known: dict[str, Objects] = {}

    def read(self) -> Objects:
        """Return the very same dictionary for as long as its objects are the same."""
        if (stamp := self.stamp()) not in self._known:
            found = {row[0]: Object(*row[1:]) for row in self._session.prepared(self._queries.rows)}
            self._remember(stamp, next((e for e in self._known.values() if e == found), found))
        return self._known[stamp]

    def stamp(self) -> str:
        return str(self._session.prepared(self._queries.stamp)[0][0])

    def is_still(self, objects: Objects) -> None:
        """Save the next `read` its work, after statements that have cancelled each other out."""
        self._remember(self.stamp(), objects)

    def needs_of_temporary(self) -> int:
        """Count what temporary objects depend on. It falls when a drop takes a part of one."""
        query = f"{_WITH_TEMPORARY} SELECT count(*) FROM pg_depend WHERE objid IN (TABLE temps)"
        return int(self._session.query(query)[0][0])

    def with_wholes(self, ids: Collection[int]) -> set[int]:
        """Add what each is a part of, such as the table of a constraint."""
        return {row[0] for row in self._session.query(_WHOLES.format(",".join(map(str, ids))))}

    def drop(self, ids: Iterable[int]) -> None:
        """Drop those that can be. Only a new `read` shows which have gone."""
        now = self.read()
        homes = {n: now[n].home for n in ids if n in now and n != BUILT_IN}
        asked = [f"('{home}'::regclass, {n}::oid)" for n, home in homes.items() if home]
        found = self._session.query(_NAMES.format(", ".join(asked))) if asked else ()
        self._session.try_each(
            [_DROPS.get(row[0], "DROP {} {} CASCADE").format(*row) for row in found]
        )

    def _remember(self, stamp: str, objects: Objects) -> None:
        self._known = dict([*self._known.items()][-3:]) | {stamp: objects}

    @cached_property
    def _queries(self) -> _Queries:
        ages, hashes, rows = [], [_COMMENT_ON_PUBLIC], []
        for name, is_readable, is_whole, listed in self._session.query(_CATALOGUES):
            columns = listed.split(",")
            key = _KEYS.get(name, columns[0])
            is_ours = "true" if "largeobject" in name else f"{key} >= 16384"
            is_ours += f" OR {key} = 2200" * (name in ("pg_namespace", "pg_description"))
            if not is_readable or name == "pg_subscription":
                source, text, is_ours = f"({_VIEWS[name]}) v", "v::text", "true"
                hashes.append(f"(SELECT sum(hashtext({text})) FROM {source})")
                columns = [key]
            else:
                # VACUUM FULL rewrites those of pg_class, with the same values.
                built_in = "true" if name == "pg_class" else "xmin <> '1'"
                source = f"pg_catalog.{name} WHERE {is_ours}" + f" OR {built_in}" * is_whole
                text = f"ROW({listed})::text"
                newer = _STAMPED.get(name, "xmin <> '1'" if is_whole else is_ours)
                ages.append(f"SELECT xmin FROM pg_catalog.{name} WHERE {newer}")
            label = next((each for each in columns if each.endswith("name")), "NULL")
            home = name.removesuffix("_metadata")
            described = f"'{home}', {label}::text" if key == "oid" else "NULL, NULL"
            owner = f"CASE WHEN {is_ours} THEN {key} ELSE {BUILT_IN} END"
            rows.append(f"SELECT {owner}, {described}, {text} FROM {source}")
        totals = ", ".join(["count(*)", f"count(*) * {WRITER.format('sum(age(xmin))')}", *hashes])
        return _Queries(
            f"SELECT concat_ws(' ', {totals}) FROM ({' UNION ALL '.join(ages)}) rows",
            _OBJECTS.format(" UNION ALL ".join(rows)),
        )
