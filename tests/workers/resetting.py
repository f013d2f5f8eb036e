"""Running a project whose tests have a `sql` function."""

from pathlib import Path

from workers.support import configure, write_tests

MIGRATE = """
import os, psycopg2

def up():
    with psycopg2.connect(os.environ["DATABASE_URL"]) as connection:
        connection.cursor().execute(open("schema.sql", encoding="utf-8").read())
"""
SQL = """
    import psycopg2, redis
    from contextlib import closing

    def sql(statement):
        with closing(psycopg2.connect(os.environ["DATABASE_URL"])) as connection, connection:
            cursor = connection.cursor()
            cursor.execute(statement)
            return [row[0] for row in cursor] if cursor.description else None
"""


def run(project, source, *arguments, schema=None, **settings):
    if schema:
        project.makepyfile(migrations=MIGRATE)
        Path("schema.sql").write_text(schema, encoding="utf-8")
        settings["migrate"] = "migrations:up"
    configure(project, postgres_env="DATABASE_URL", **settings)
    write_tests(project, SQL + source)
    return project.runpytest_subprocess(*arguments, timeout=200)
