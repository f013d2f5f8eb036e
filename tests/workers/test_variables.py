"""`postgres_env`, `redis_env` and `migrate`, for an application that knows nothing of them."""

import os
from pathlib import Path

import pytest

from workers.support import PASSWORD, assert_unharmed, configure, made_databases, write_tests

pytestmark = pytest.mark.medium

APP = """
import os, redis, sqlalchemy as sa

engine = sa.create_engine(os.environ["DATABASE_URL"])
cache = redis.from_url(os.environ["REDIS_URL"])
metadata = sa.MetaData()
users = sa.Table("users", metadata, sa.Column("id", sa.Integer, primary_key=True))
metadata.create_all(engine)
cache.flushdb()
"""
SUITE = """
    from app import *

    @pytest.mark.medium
    @pytest.mark.parametrize("statement", ["DROP TABLE IF EXISTS users", "TRUNCATE users", None])
    def test_destroys(statement, worker_id):
        assert cache.incr("key") == 1
        with engine.begin() as connection:
            assert connection.execute(users.insert()).inserted_primary_key == (1,)
            assert connection.exec_driver_sql("SELECT pg_try_advisory_xact_lock(1)").scalar()
            connection.exec_driver_sql("CREATE SCHEMA named; CREATE TYPE mood AS ENUM ()")
            types = "SELECT count(*) FROM pg_type WHERE typname = 'mood'"
            assert connection.exec_driver_sql(types).scalar() == 1
            connection.exec_driver_sql(statement) if statement else metadata.drop_all(connection)
        assert "options" not in os.environ["DATABASE_URL"]
"""
CONNECTS = """
import os, psycopg, pytest

@pytest.mark.parametrize("turn", range(40))
def test_it(turn): psycopg.connect(os.environ["DATABASE_URL"]).close()
"""
BOTH = {"postgres_env": "DATABASE_URL", "redis_env": "REDIS_URL"}


@pytest.fixture
def application(project, developer, databases, redis_server, monkeypatch):
    monkeypatch.setenv("REDIS_URL", f"{redis_server}/0")
    databases[0].set("mine", "precious")
    project.makepyfile(app=APP)
    project.makeconftest("import app")
    write_tests(project, SUITE)
    configure(project, **BOTH)
    yield project
    assert_unharmed(developer)
    assert [client.keys() for client in databases] == [["mine"], *[[]] * 15]


@pytest.mark.repeats
@pytest.mark.parametrize(("arguments", "count"), [((), 3), (("-n2", "--dist=each"), 6)])
def test_an_application_that_connects_at_import_gets_the_workers_databases(
    application, developer, arguments, count
):
    developer.execute("SELECT pg_advisory_lock(1)")
    result = application.runpytest_subprocess("--hermetic=strict", *arguments)
    result.assert_outcomes(passed=count, warnings=0)


@pytest.mark.slow
def test_throwaway_servers_serve_and_the_former_urls_are_never_reached(application, monkeypatch):
    monkeypatch.delenv("HERMETIC_POSTGRES_URL")
    monkeypatch.delenv("HERMETIC_REDIS_URL")
    application.runpytest_subprocess("-n2", "--hermetic=off").assert_outcomes(passed=3, warnings=0)


def test_help_starts_nothing_and_reaches_nothing(application):
    result = application.runpytest_subprocess("--help")
    assert result.ret == 0
    result.stdout.fnmatch_lines("*hermetic_workers_postgres_env*")


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "import dotenv; dotenv.load_dotenv('.env', override=True)",
        "import os; os.environ['DATABASE_URL'] = os.environ['HERMETIC_POSTGRES_URL']",
    ],
)
def test_nothing_points_the_variables_back_at_the_developers_data(application, line):
    Path(".env").write_text("\n".join(f"{name}={os.environ[name]}" for name in BOTH.values()))
    application.makepyfile(app=line + APP)
    write_tests(
        application,
        f"""
        import atexit, subprocess, sys, psycopg

        @atexit.register
        def at_exit():
            psycopg.connect(os.environ["DATABASE_URL"], autocommit=True).execute("DROP TABLE users")

        def test_child():
            code = "import dotenv; dotenv.load_dotenv('.env', override=True)\\n" + {APP!r}
            subprocess.run([sys.executable, "-c", code + "metadata.drop_all(engine)"], check=True)

        def test_a_test_may_set_its_own(monkeypatch):
            monkeypatch.setenv("DATABASE_URL", "sqlite://")
            assert os.environ["DATABASE_URL"] == "sqlite://"
        """,
        "test_more",
    )
    result = application.runpytest_subprocess("-n1")
    result.assert_outcomes(passed=5)
    result.stdout.fnmatch_lines("*tried to change DATABASE_URL, which stays*")


@pytest.mark.slow
def test_a_sitecustomize_of_the_users_still_runs_in_a_child(application, monkeypatch):
    application.makepyfile(**{"own/sitecustomize": "print('customized')"})
    monkeypatch.setenv("PYTHONPATH", str(application.path / "own"), prepend=os.pathsep)
    write_tests(
        application,
        """
        import subprocess, sys
        def test_child(): assert subprocess.check_output([sys.executable, "-c", ""]).strip()
        """,
    )
    application.runpytest_subprocess().assert_outcomes(passed=1)


def test_flushall_stays_within_the_workers_database(application):
    write_tests(
        application,
        """
        import asyncio, redis.asyncio
        from app import cache

        def test_flushes():
            async def flush():
                async with redis.asyncio.from_url(os.environ["REDIS_URL"]) as client:
                    await client.flushall()
            for way in (cache.flushall, lambda: asyncio.run(flush())):
                cache.set("key", 1)
                way()
                assert not cache.keys()
        """,
    )
    result = application.runpytest_subprocess()
    result.assert_outcomes(passed=1)
    result.stdout.fnmatch_lines("*flushall() flushed only the worker's own*")


def test_the_fixtures_give_the_same_urls_and_live_connections(application):
    write_tests(
        application,
        """
        from pytest_hermetic_workers import get_worker_redis_db

        @pytest.fixture(scope="session")
        def urls(worker_postgres_database_url, worker_redis_database_url):
            return [worker_postgres_database_url, worker_redis_database_url]

        def test_same(urls, worker_redis_url, worker_postgres_connection, worker_redis_client):
            assert urls == [os.environ["DATABASE_URL"], os.environ["REDIS_URL"]]
            assert worker_redis_url == urls[1] and urls[1].endswith(f"/{get_worker_redis_db()}")
            assert worker_postgres_connection.execute("SELECT FROM users").fetchall() == []
            assert worker_redis_client.incr("key") == 1

        @pytest.mark.small
        def test_small(worker_postgres_connection): pass
        """,
    )
    application.runpytest_subprocess("--hermetic=strict").assert_outcomes(passed=1, errors=1)


def test_without_the_settings_the_connections_lead_to_the_schema(project, postgres, databases):
    project.makepyfile("""
        def test_live(worker_postgres_connection, worker_redis_client):
            row = worker_postgres_connection.execute("SELECT current_schema()").fetchone()
            assert row == ("test_worker_gw0",) and worker_redis_client.incr("key") == 1

        def test_url(worker_postgres_database_url): pass
    """)
    result = project.runpytest_subprocess()
    result.assert_outcomes(passed=1, errors=1)
    result.stdout.fnmatch_lines("worker_postgres_database_url needs postgres_env*")


@pytest.mark.repeats
@pytest.mark.parametrize(
    ("file", "text"),
    [
        (
            "pyproject.toml",
            '[tool.pytest-hermetic.workers]\npostgres_env = {A = "postgresql+asyncpg", B = ""}',
        ),
        ("pytest.ini", "[pytest]\nhermetic_workers_postgres_env = A = postgresql+asyncpg, B"),
        ("pyproject.toml", '[tool.pytest-hermetic.workers]\npostgres_env = ["A", "B"]'),
    ],
)
def test_each_name_gets_its_scheme_and_sqlalchemys_spellings_work(
    project, developer, monkeypatch, file, text
):
    url = os.environ["HERMETIC_POSTGRES_URL"].replace("://", "+asyncpg://")
    monkeypatch.setenv("HERMETIC_POSTGRES_URL", f"{url}?ssl=disable&dbname={developer.info.dbname}")
    if "asyncpg" not in text:
        monkeypatch.setenv("A", url)  # The scheme that it had is kept.
    Path(file).write_text(text)
    project.makepyfile("""
        import asyncio, os, psycopg
        from sqlalchemy.ext.asyncio import create_async_engine

        def test_both(worker_postgres_url):
            async def ask(url, what):
                engine = create_async_engine(url)
                async with engine.connect() as connection:
                    answer = (await connection.exec_driver_sql(f"SELECT {what}()")).scalar()
                await engine.dispose()
                return answer
            assert os.environ["A"].startswith("postgresql+asyncpg://")
            with psycopg.connect(os.environ["B"]) as connection:
                name = connection.info.dbname
            assert name.startswith("test_worker_gw0_")
            assert asyncio.run(ask(os.environ["A"], "current_database")) == name
    """)
    project.runpytest_subprocess().assert_outcomes(passed=1)


def test_migrate_runs_once_for_all_workers(project, developer):
    project.makepyfile(
        migrations="""
        import asyncpg

        async def up(url):
            print("ran", file=open("log", "a"))
            await (await asyncpg.connect(url)).execute("CREATE TABLE seeded AS SELECT 1 AS n")
    """
    )
    project.makepyfile("""
        def test_it(worker_postgres_connection):
            assert worker_postgres_connection.execute("SELECT n FROM seeded").fetchall() == [(1,)]
    """)
    configure(project, postgres_env="DATABASE_URL", migrate="migrations:up")
    project.runpytest_subprocess("-n2", "--dist=each").assert_outcomes(passed=2)
    assert Path("log").read_text() == "ran\n"
    assert_unharmed(developer)


@pytest.mark.repeats
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("print(os.environ['DATABASE_URL']); exit('no such revision')", "no such revision"),
        ("pass", "succeeded, but made nothing in the new database"),
        (
            "sa.create_engine(os.environ['HERMETIC_POSTGRES_URL']).connect()",
            "It must take its URL from DATABASE_URL",
        ),
    ],
)
def test_a_migration_that_fails_or_aims_elsewhere_stops_the_run(project, developer, code, message):
    project.makepyfile(up=f"import os, sqlalchemy as sa\n{code}", test_it=CONNECTS)
    configure(project, postgres_env="DATABASE_URL", migrate="python up.py")
    result = project.runpytest_subprocess("-n2")
    assert result.ret == pytest.ExitCode.INTERRUPTED
    assert result.parseoutcomes()["failed"] < 40
    assert message in result.stdout.str()
    assert "HERMETIC_POSTGRES_URL, or" not in result.stdout.str()
    assert PASSWORD not in result.stdout.str() + result.stderr.str()
    assert_unharmed(developer)


def test_a_role_without_createdb_is_told_so(project, developer):
    developer.execute(f"ALTER ROLE {developer.info.dbname} NOCREATEDB")
    configure(project, postgres_env="DATABASE_URL")
    project.makepyfile(CONNECTS)
    project.runpytest_subprocess().stdout.fnmatch_lines("*lacks CREATEDB*ALTER ROLE*CREATEDB*")


def test_too_few_redis_databases_stop_the_run_before_any_worker_starts(project, databases):
    configure(project, redis_env="REDIS_URL", redis_databases="14-15")
    result = project.runpytest_subprocess("-n2")
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines("*too few free Redis databases for 2 workers*redis_databases*")


@pytest.mark.slow
def test_only_a_dead_runs_own_databases_are_reclaimed(project, developer, start):
    configure(project, postgres_env="DATABASE_URL")
    write_tests(
        project,
        """
        def test_holds(worker_postgres_connection): hold()
        def test_dies(worker_postgres_connection): die_with_the_supervisor()
        def test_it(worker_postgres_connection): pass
        """,
    )
    role = developer.info.dbname
    living = start("-k", "holds")
    living.holding()
    (held,) = made_databases(developer)
    developer.execute(  # as a server does that ends idle sessions, which frees the run's lock
        f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = '{role}'"
    )
    project.runpytest_subprocess("-k", "dies")
    (renamed,) = set(made_databases(developer)) - {held}
    developer.execute(f"ALTER DATABASE {renamed} RENAME TO {renamed}_kept")
    developer.execute(f"CREATE DATABASE {renamed} OWNER {role}")
    project.runpytest_subprocess("-k", "dies")
    assert len(made_databases(developer)) == 4
    project.runpytest_subprocess("-k", "test_it").assert_outcomes(passed=1)
    assert made_databases(developer) == sorted([held, renamed, f"{renamed}_kept"])
    living.release()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"migrate": "alembic upgrade head"}, "migrate needs postgres_env"),
        ({"postgres_env": f"postgresql://a:{PASSWORD}@localhost/b"}, "takes the name of the var"),
        ({"postgres_env": "URL", "redis_env": "URL"}, "both name URL"),
        ({"redis_databases": [0, 1]}, "takes numbers from 1 up"),
    ],
)
def test_a_bad_setting_is_named(project, settings, message):
    configure(project, **settings)
    result = project.runpytest_subprocess()
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert message in result.stderr.str()
    assert PASSWORD not in result.stderr.str()
