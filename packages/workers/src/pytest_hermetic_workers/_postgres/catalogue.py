"""Tells which objects of a database have changed, and drops objects by their ids.

PostgreSQL describes every object, of whatever kind, in tables that it calls catalogues. The first
column of a row says which object it belongs to. So a digest of an object's rows changes whenever
the object does, and no list of kinds is needed.

Reading all those rows is slow, so a stamp is read first: their count, and the sum of the ids of the
transactions that wrote them. Any change alters it. In the SQL, ids from 16384 up are the user's
objects, and 2200 is the schema `public`.
"""

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import NamedTuple

from pytest_hermetic_workers._postgres.session import ResetSession

BUILT_IN = 0
"""PostgreSQL's own objects, apart from the schema `public`, count as one object with this id."""
TEMPORARY = """
SELECT objid, refobjid FROM pg_namespace n, LATERAL (
    SELECT * FROM pg_depend WHERE refclassid = n.tableoid AND refobjid = n.oid OFFSET 0
) d WHERE starts_with(nspname, 'pg_temp_')
"""
WRITER = "age('3'::xid)::int8 - {}"
"""A row's transaction id as a number, given its age. That is far quicker than a cast."""

# Left out are the planner's statistics, and columns that say only where and how rows are stored.
# The third column says whether to read the built-in rows too, which would double the cost if done
# everywhere. Only a superuser can change one, and a test would do so in pg_proc or pg_class.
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
# These stand in for a catalogue that the role may not read, or that has other databases' rows too.
_VIEWS = {
    "pg_largeobject": "SELECT oid AS loid, md5(lo_get(oid)) FROM pg_largeobject_metadata "
    "WHERE pg_has_role(lomowner, 'USAGE')",
    "pg_user_mapping": "SELECT umid AS oid, umoptions FROM pg_user_mappings",
    "pg_subscription": "SELECT s.oid, subname, subenabled, subpublications FROM pg_subscription s "
    "JOIN pg_database d ON d.oid = subdbid AND datname = current_database()",
}
# The rows that initdb begins with have the transaction id 1, which has no age.
_COMMENT_ON_PUBLIC = "(SELECT count(*) || max(xmin::text) FROM pg_description WHERE objoid = 2200)"
# The stamp needs only these rows: the others change only along with a row of another catalogue.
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
    catalogue: str
    """The one that gives it its id, such as pg_class for a table."""
    name: str
    digest: str


Objects = dict[int, Object]


class Catalogue:
    def __init__(self, session: ResetSession) -> None:
        self._session = session
        self._known: dict[str, Objects] = {}

    def read(self) -> Objects:
        """While the objects stay the same, return the very same dictionary, for a quick `is`."""
        stamp = self.stamp()
        if stamp not in self._known:
            rows = self._session.prepared(self._queries["objects"])
            found = {row[0]: Object(*row[1:]) for row in rows}
            equal = (each for each in self._known.values() if each == found)
            self._remember(stamp, next(equal, found))
        return self._known[stamp]

    def stamp(self) -> str:
        return str(self._session.prepared(self._queries["stamp"])[0][0])

    def assume(self, objects: Objects) -> None:
        """Spare the next `read` its work, after statements that have cancelled each other out."""
        self._remember(self.stamp(), objects)

    def needs_of_temporary(self) -> int:
        """Count what temporary objects depend on. If a drop takes a part of one, this falls."""
        query = f"{_WITH_TEMPORARY} SELECT count(*) FROM pg_depend WHERE objid IN (TABLE temps)"
        return int(self._session.query(query)[0][0])

    def with_wholes(self, ids: Collection[int]) -> set[int]:
        """Add whatever each object is a part of, such as the table of a constraint."""
        return {row[0] for row in self._session.query(_WHOLES.format(",".join(map(str, ids))))}

    def drop(self, ids: Iterable[int]) -> None:
        """Drop as many of them as the server allows. Only a new `read` shows which have gone."""
        now = self.read()
        values = []
        for oid in ids:
            if oid != BUILT_IN and oid in now and now[oid].catalogue:
                values.append(f"('{now[oid].catalogue}'::regclass, {oid}::oid)")
        found = self._session.query(_NAMES.format(", ".join(values))) if values else ()
        drops = [_DROPS.get(kind, "DROP {} {} CASCADE").format(kind, name) for kind, name in found]
        self._session.try_each(drops)

    def _remember(self, stamp: str, objects: Objects) -> None:
        latest = list(self._known.items())[-3:]
        self._known = dict(latest) | {stamp: objects}

    @cached_property
    def _queries(self) -> dict[str, str]:
        """Build the two queries from the catalogues that this server has."""
        writers = []
        hashes = [_COMMENT_ON_PUBLIC]
        rows = []
        for name, is_readable, with_built_ins, listed in self._session.query(_CATALOGUES):
            columns = listed.split(",")
            key = _KEYS.get(name, columns[0])
            if not is_readable or name == "pg_subscription":
                is_ours = "true"
                source = f"({_VIEWS[name]}) v"
                text = "v::text"
                columns = [key]
                hashes.append(f"(SELECT sum(hashtext({text})) FROM {source})")
            else:
                is_ours = "true" if "largeobject" in name else f"{key} >= 16384"
                if name in ("pg_namespace", "pg_description"):
                    is_ours += f" OR {key} = 2200"
                source = f"pg_catalog.{name} WHERE {is_ours}"
                if with_built_ins:  # VACUUM FULL rewrites those of pg_class, with the same values.
                    source += " OR true" if name == "pg_class" else " OR xmin <> '1'"
                text = f"ROW({listed})::text"
                stamped = _STAMPED.get(name, "xmin <> '1'" if with_built_ins else is_ours)
                writers.append(f"SELECT xmin FROM pg_catalog.{name} WHERE {stamped}")
            label = next((each for each in columns if each.endswith("name")), "NULL")
            home = name.removesuffix("_metadata")
            described = f"'{home}', {label}::text" if key == "oid" else "NULL, NULL"
            oid = f"CASE WHEN {is_ours} THEN {key} ELSE {BUILT_IN} END"
            rows.append(f"SELECT {oid}, {described}, {text} FROM {source}")
        totals = ", ".join(["count(*)", f"count(*) * {WRITER.format('sum(age(xmin))')}", *hashes])
        return {
            "stamp": f"SELECT concat_ws(' ', {totals}) FROM ({' UNION ALL '.join(writers)}) rows",
            "objects": _OBJECTS.format(" UNION ALL ".join(rows)),
        }
