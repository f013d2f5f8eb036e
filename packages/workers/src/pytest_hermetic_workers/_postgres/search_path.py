"""Chooses which of the usual schemas may follow the worker's own on its search path.

A test that says `DROP TABLE users` would otherwise reach the developer's table in `public`.
"""

import re
from contextlib import closing

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._postgres.drivers import Connection, connect, literal
from pytest_hermetic_workers._servers.lease import Warn

_OPT_IN = "postgres_expose_tables = true"
_CONTENTS = """
SELECT wanted.name, min(c.relname::text),
    (SELECT min(extname::text) FROM pg_extension WHERE extnamespace = n.oid)
FROM (VALUES {names}) wanted (name)
JOIN pg_namespace n ON n.nspname::text = CASE
    WHEN wanted.name = '$user' THEN current_user::text ELSE wanted.name END
JOIN pg_class c ON c.relnamespace = n.oid AND c.relkind IN ('r', 'p', 'f', 'v', 'm', 'S')
WHERE c.oid >= 16384 AND NOT EXISTS (
    SELECT FROM pg_depend
    WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype IN ('e', 'i')
)
GROUP BY wanted.name, n.oid
"""


def usual_path(connection: Connection) -> list[str]:
    path = connection.query("SHOW search_path")[0][0]
    return [name for name in re.findall(r'(?:"[^"]*")+|[^,\s]+', path) if name != '""']


def without_users_tables(connection: Connection, path: list[str], notify: Warn) -> list[str]:
    if not path:
        return path
    names = ", ".join(f"({literal(_unquoted(name))})" for name in path)
    hidden = set()
    for schema, table, extension in connection.query(_CONTENTS.format(names=names)):
        if extension:
            raise ResourceError(
                f"the schema {schema} holds your tables ({table}) and also extensions "
                f"({extension}). On the search path, a test could drop or empty those tables; off "
                "it, the extensions would not work. Take one of these ways out:\n"
                "  1. Set postgres_env, which gives each worker a whole database.\n"
                "  2. Set postgres_url to a database that has the extensions and no tables.\n"
                "  3. Move the extensions to another schema on the search path.\n"
                "  4. If the tests need no extension, end the URL with ?options=-csearch_path%3D\n"
                f"  5. If the tests may change those tables, set {_OPT_IN}."
            )
        hidden.add(schema)
        notify(
            f"the schema {schema} holds your tables, so worker_postgres_url leaves it off the "
            f"search path. If the tests may change them, set {_OPT_IN}."
        )
    return [name for name in path if _unquoted(name) not in hidden]


def check_lands_in(url: str, schema: str) -> None:
    with closing(connect(url)) as connection:
        landed = connection.query("SELECT pg_catalog.current_schema()::text")[0][0]
    if landed != schema:
        raise ResourceError(
            f"a connection that asks for the schema {schema} lands in {landed or 'none'}, so tests "
            "would not be kept apart from your tables. A pooler such as PgBouncer is ignoring the "
            "URL's `options`. Connect to PostgreSQL directly, or set postgres_env."
        )


def _unquoted(name: str) -> str:
    return name[1:-1].replace('""', '"') if name.startswith('"') else name.lower()
