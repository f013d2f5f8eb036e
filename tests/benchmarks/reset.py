"""What a clean database costs, by each of the usual ways.

    uv run --with pytest-postgresql python tests/benchmarks/reset.py

Each test commits one insert, unless its row says otherwise. A figure is the median time of a test,
with its set-up and teardown. The role has CREATEDB and is no superuser, and the server has
PostgreSQL's own durability settings. With --private, both are as on a private server.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import psycopg

sys.path.insert(0, str(Path(__file__).parents[1]))
from support import servers

CONFTEST = """
import collections, json, os, pathlib, psycopg, pytest

SERVER = os.environ["HERMETIC_POSTGRES_URL"]
TABLES = [f"t{n}" for n in range(int(os.environ["TABLES"]))]
times = collections.Counter()

def create(url="", **parts):
    with psycopg.connect(url, **{k: v for k, v in parts.items() if k != "autocommit"}) as db:
        for before, name in zip([TABLES[0], *TABLES], TABLES):
            db.execute(f'''
                CREATE TABLE {name} (id serial PRIMARY KEY, name text, made timestamptz,
                    amount numeric, parent int REFERENCES {before});
                CREATE INDEX ON {name} (name)''')

@pytest.fixture(scope="session")
def admin():
    with psycopg.connect(SERVER, autocommit=True) as admin:
        admin.execute("CREATE DATABASE own")
        create(SERVER, dbname="own")
        yield admin
        admin.execute("DROP DATABASE own")

def pytest_runtest_logreport(report):
    times[report.nodeid] += report.duration

def pytest_sessionfinish():
    pathlib.Path("times.json").write_text(json.dumps(list(times.values())))
"""
KEPT = """
@pytest.fixture(scope="session")
def kept(admin):
    with psycopg.connect(SERVER, dbname="own") as connection:
        yield connection
"""
OURS = """
create(os.environ["DATABASE_URL"])

@pytest.fixture(scope="{scope}")
def db():
    with psycopg.connect(os.environ["DATABASE_URL"]) as connection:
        yield connection
"""
WAYS = {
    "rollback": KEPT
    + """
@pytest.fixture
def db(kept):
    with kept.transaction(force_rollback=True):
        yield kept
""",
    "pytest-hermetic": OURS.format(scope="session"),
    "ours, unused": OURS.format(scope="session"),
    "ours, a new table": OURS.format(scope="session"),
    "ours, a clone": OURS.format(scope="function"),
    "ours, a replay": OURS.format(scope="session"),
    "TRUNCATE of all": KEPT
    + """
@pytest.fixture
def db(kept):
    yield kept
    kept.execute(f"TRUNCATE {', '.join(TABLES)} RESTART IDENTITY")
    kept.commit()
""",
    "a database from a template": """
@pytest.fixture
def db(admin):
    admin.execute("CREATE DATABASE clone TEMPLATE own")
    with psycopg.connect(SERVER, dbname="clone") as connection:
        yield connection
    admin.execute("DROP DATABASE clone")
""",
    "pytest-postgresql": """
from pytest_postgresql import factories

parts = psycopg.conninfo.conninfo_to_dict(SERVER) | {"dbname": "peer"}
server = factories.postgresql_noproc(**parts, load=[create])
db = factories.postgresql("server")
""",
}
INSERT = """with db.transaction():
        db.execute("INSERT INTO t0 (name) VALUES ('one')")
        assert db.execute("SELECT count(*) FROM t0").fetchone() == (1,)"""
BODIES = {
    "ours, unused": "pass",
    "ours, a new table": 'db.execute("CREATE TABLE extra (id serial); COMMIT")',
    "ours, a clone": 'db.execute("ALTER TABLE t1 ADD extra int; COMMIT")',
    "ours, a replay": 'db.execute("ALTER TABLE t1 ADD extra int; COMMIT")',
}
TEST = """
import pytest

@pytest.mark.medium
@pytest.mark.parametrize("turn", range({count}))
def test_it(db, turn):
    {body}
"""


def milliseconds(way, tables, url, count):
    plugins = ["-ppytest_postgresql.plugin"] if way == "pytest-postgresql" else []
    if way == "pytest-hermetic" or way in BODIES:
        plugins = ["-phermetic", "-ohermetic_workers_postgres_env=DATABASE_URL"]
    variables = {"TABLES": str(tables), "HERMETIC_POSTGRES_URL": url}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "pytest.ini").write_text("[pytest]\nmarkers = medium\n")
        (folder / "conftest.py").write_text(CONFTEST + WAYS[way])
        (folder / "test_it.py").write_text(TEST.format(count=count, body=BODIES.get(way, INSERT)))
        result = subprocess.run(
            [sys.executable, "-m", "pytest", "-qx", *plugins],
            cwd=folder,
            env=os.environ | variables | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
            capture_output=True,
            text=True,
        )
        if result.returncode:
            sys.exit(result.stdout + result.stderr)
        return statistics.median(json.loads((folder / "times.json").read_text())) * 1000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--private", action="store_true")
    parser.add_argument("--only", nargs="+", choices=WAYS, default=WAYS)
    options = parser.parse_args()
    with servers.postgres() as url:
        with psycopg.connect(url, autocommit=True) as admin:
            rights = "SUPERUSER" if options.private else "CREATEDB"
            admin.execute(f"CREATE ROLE app LOGIN {rights} PASSWORD 'app'")
            for setting in () if options.private else ("fsync", "full_page_writes"):
                admin.execute(f"ALTER SYSTEM SET {setting} = on")
            admin.execute("SELECT pg_reload_conf()")
            print(f"PostgreSQL {admin.info.server_version // 10000}, ms a test")
        url = f"postgresql://app:app@{url.rpartition('@')[2]}"
        print(f"{'':<28}{'30 tables':>12}{'300 tables':>12}")
        for way in options.only:
            count = 300 if way in ("rollback", "pytest-hermetic", "ours, unused") else 15
            row = (f"{milliseconds(way, tables, url, count):12.1f}" for tables in (30, 300))
            print(f"{way:<28}{''.join(row)}", flush=True)


if __name__ == "__main__":
    main()
