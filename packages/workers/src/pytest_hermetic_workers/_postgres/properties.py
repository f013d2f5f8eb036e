"""A database's owner, privileges, settings and comment.

PostgreSQL keeps these outside the database, so a clone does not get them.
"""

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres.drivers import Connection, identifier, literal

Properties = dict[str, str]
"""The statement that gives each property, with the one that takes it away."""

_NAME = "<database>"
_QUERY = f"""
WITH d AS (SELECT *, 'DATABASE {_NAME}' AS it FROM pg_database WHERE datname = {{}})
SELECT format('ALTER %s OWNER TO %s', it, datdba::regrole), '' FROM d
UNION ALL SELECT format('ALTER %s CONNECTION LIMIT %s IS_TEMPLATE %s', it, datconnlimit,
    datistemplate::text), '' FROM d
UNION ALL SELECT format('COMMENT ON %s IS %L', it, shobj_description(oid, 'pg_database')), '' FROM d
UNION ALL SELECT format('GRANT %s ON %s TO %s %s', privilege_type, it, who,
        CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END),
    format('REVOKE %s ON %s FROM %s CASCADE', privilege_type, it, who)
FROM d, aclexplode(coalesce(datacl, acldefault('d', datdba))),
    coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC') who
UNION ALL SELECT CASE WHEN key ~ 'search_path|tablespaces|libraries' -- These are lists.
        THEN format('SELECT set_config(%L, %L, true); %s SET %I FROM CURRENT',
            key, value, whose, key)
        ELSE format('%s SET %I = %L', whose, key, value) END,
    format('%s RESET %I', whose, key)
FROM d JOIN pg_db_role_setting ON setdatabase = d.oid, unnest(setconfig) setting,
    split_part(setting, '=', 1) key, substr(setting, length(key) + 2) value,
    concat('ALTER ', 'ROLE ' || nullif(setrole, 0)::regrole || ' IN ', it) whose
"""


def read(connection: Connection, database: str) -> Properties:
    return {row[0]: row[1] for row in connection.query(_QUERY.format(literal(database)))}


def give(connection: Connection, database: str, wanted: Properties) -> bool:
    """Give the database exactly these properties. Return whether that changed anything."""
    for turn in range(3):  # A new owner takes over the old one's privileges.
        now = read(connection, database)
        if now == wanted:
            return turn > 0
        undone = [undo for do, undo in now.items() if undo and do not in wanted]
        for statement in (*undone, *(do for do in wanted if do not in now)):
            connection.execute(statement.replace(_NAME, identifier(database), 1))
    raise ResourceError(f"{min(now.keys() ^ wanted.keys())} did not have its effect")
