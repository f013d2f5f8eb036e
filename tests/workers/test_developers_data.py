"""The schema fixture, the Redis fixture and the helpers, on servers that hold someone's data."""

import os
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest
import redis

from pytest_hermetic_workers._postgres import programs
from support import needs
from workers.support import assert_unharmed, configure, schemas, write_tests

pytestmark = pytest.mark.medium

DESTROYS = """
    import sqlalchemy as sa

    metadata = sa.MetaData()
    users = sa.Table("users", metadata, sa.Column("id", sa.Integer))

    @pytest.mark.parametrize("statement", ["DROP TABLE IF EXISTS users", "TRUNCATE users", None])
    def test_destroys(worker_postgres_url, statement):
        with sa.create_engine(worker_postgres_url, poolclass=sa.NullPool).begin() as connection:
            metadata.create_all(connection)
            connection.exec_driver_sql(statement) if statement else metadata.drop_all(connection)
"""


def test_no_unqualified_statement_reaches_a_users_table(project, developer):
    write_tests(project, DESTROYS)
    result = project.runpytest_subprocess("-n2")
    result.assert_outcomes(passed=3)
    assert result.stdout.str().count("leaves it off the search path") == 1
    assert_unharmed(developer)


def test_alembic_does_not_migrate_the_developers_database(project, developer):
    developer.execute("CREATE TABLE alembic_version AS SELECT 'one' AS version_num")
    project.makepyfile(
        **{
            "steps/env": """
                from alembic import context
                context.configure(context.config.attributes["connection"])
                context.run_migrations()
            """,
            "steps/versions/one": """
                from alembic import op
                revision, down_revision = "one", None
                def upgrade(): op.execute("CREATE TABLE users (id int, name text)")
            """,
            "steps/versions/two": """
                from alembic import op
                revision, down_revision = "two", "one"
                def upgrade(): op.drop_column("users", "name")
            """,
            "test_it": """
                import sqlalchemy as sa
                from alembic import command, config

                def test_upgrades(worker_postgres_url):
                    with sa.create_engine(worker_postgres_url).begin() as connection:
                        settings = config.Config(attributes={"connection": connection})
                        settings.set_main_option("script_location", "steps")
                        command.upgrade(settings, "head")
            """,
        }
    )
    project.runpytest_subprocess().assert_outcomes(passed=1)
    assert developer.execute("SELECT * FROM alembic_version").fetchall() == [("one",)]
    developer.execute("DROP TABLE alembic_version")
    assert_unharmed(developer)


def test_the_opt_in_shows_the_users_tables(project, developer):
    configure(project, postgres_expose_tables=True)
    project.makepyfile("""
        def test_reads(worker_postgres_connection):
            assert worker_postgres_connection.execute("SELECT id FROM users").fetchall() == [(7,)]
    """)
    project.runpytest_subprocess().assert_outcomes(passed=1)


def test_tables_beside_an_extension_are_an_error_unless_they_are_its_own(project, developer):
    query = "SELECT name FROM pg_available_extensions WHERE name IN ('citext', 'vector')"
    (extension,) = developer.execute(query).fetchone()
    developer.execute(f"CREATE EXTENSION {extension}")
    project.makepyfile(
        f"def test_it(worker_postgres_connection):\n"
        f"    worker_postgres_connection.execute('SELECT NULL::{extension}')"
    )
    result = project.runpytest_subprocess()
    result.assert_outcomes(errors=1)
    result.stdout.fnmatch_lines(
        [f"*holds your tables (users) and also extensions ({extension})*", "*postgres_env*"]
    )
    developer.execute(
        f"ALTER TABLE users OWNER TO postgres; ALTER EXTENSION {extension} ADD TABLE users"
    )
    project.runpytest_subprocess().assert_outcomes(passed=1)


def test_an_engine_kept_between_tests_stays_in_the_schema(project, postgres):
    project.makepyfile("""
        import pytest, sqlalchemy as sa
        engines = []

        def fill():
            with engines[0].begin() as connection:
                connection.exec_driver_sql("CREATE TYPE mood AS ENUM ('good')")
                connection.exec_driver_sql("CREATE TABLE moods (m mood)")
            with engines[0].begin() as connection:
                for _ in range(7):
                    connection.execute(sa.text("INSERT INTO moods VALUES (:m)"), {"m": "good"})

        def test_makes_it(worker_postgres_url):
            engines.append(sa.create_engine(worker_postgres_url.replace("://", "+psycopg://")))
            fill()

        def test_without_the_fixture(): fill()
        def test_with_it_again(worker_postgres_url): fill()
    """)
    project.runpytest_subprocess().assert_outcomes(passed=3)
    assert postgres.execute("SELECT to_regclass('public.moods')").fetchone() == (None,)
    assert schemas(postgres) == []


@pytest.fixture
def pgbouncer(developer, worker_free_port, monkeypatch):
    """Start a pooler in session mode that ignores `options`, and aim the runs at it."""
    program = needs.program("pgbouncer")
    port, url, servers = worker_free_port(), os.environ["HERMETIC_POSTGRES_URL"], []
    user, password = url.partition("//")[2].partition("@")[0].split(":")
    monkeypatch.setenv(
        "HERMETIC_POSTGRES_URL", url.replace(f":{developer.info.port}/", f":{port}/")
    )

    def start(route):
        (Path(folder) / "users").write_text(f'"{user}" "{password}"\n')
        (Path(folder) / "ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={developer.info.port} {route}\n[pgbouncer]\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = plain\nauth_file = users\nignore_startup_parameters = options\n"
        )
        servers.append(subprocess.Popen([program, "ini"], cwd=folder, **programs.as_postgres()))
        while servers[0].poll() is None:
            with socket.socket() as probe:
                if not probe.connect_ex(("127.0.0.1", port)):
                    return
            time.sleep(0.02)
        pytest.fail("PgBouncer did not start")

    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        yield start
        for server in servers:
            server.kill()
            server.wait()


def test_a_pooler_that_ignores_options_is_an_error(project, developer, pgbouncer):
    pgbouncer("")
    write_tests(project, DESTROYS)
    result = project.runpytest_subprocess()
    result.assert_outcomes(errors=3)
    result.stdout.fnmatch_lines("*lands in public*PgBouncer*")
    assert_unharmed(developer)


@pytest.mark.slow
@pytest.mark.parametrize("one_database", [False, True])
def test_a_whole_database_works_through_a_pooler_that_lets_its_name_through(
    project, developer, pgbouncer, one_database
):
    pgbouncer(f"dbname={developer.info.dbname}" * one_database)
    configure(project, postgres_env="DATABASE_URL")
    write_tests(project, DESTROYS.replace("worker_postgres_url", "worker_postgres_database_url"))
    result = project.runpytest_subprocess()
    if one_database:
        result.stdout.fnmatch_lines(f"*lands in {developer.info.dbname}*PgBouncer*")
    else:
        result.assert_outcomes(passed=3)
    assert_unharmed(developer)


def test_no_program_is_started_at_a_pooler_that_leads_to_the_developers_database(
    project, developer, pgbouncer
):
    needs.program("psql")
    pgbouncer(f"dbname={developer.info.dbname}")
    configure(project, postgres_env="DATABASE_URL")
    write_tests(project, """def test_it(): os.system('psql -c "DROP TABLE users" $DATABASE_URL')""")
    project.runpytest_subprocess().stdout.fnmatch_lines("*lands in*PgBouncer*")
    assert_unharmed(developer)


@pytest.mark.parametrize(
    ("settings", "path", "expected"),
    [({}, "/9", 15), ({}, "/15", 14), ({"redis_databases": [1, 3, "4-5"]}, "/5", 5)],
)
def test_an_empty_database_with_a_client_is_passed_over(
    project, databases, redis_server, monkeypatch, settings, path, expected
):
    monkeypatch.setenv("HERMETIC_REDIS_URL", redis_server + path)
    configure(project, **settings)
    project.makepyfile(
        f"def test_it(worker_redis_url): assert worker_redis_url.endswith('/{expected}')"
    )
    with redis.from_url(f"{redis_server}/1") as consumer:
        consumer.ping()
        project.runpytest_subprocess().assert_outcomes(passed=1)


def test_a_key_written_just_after_a_workers_death_is_kept(project, databases):
    write_tests(
        project,
        """
        def test_dies(worker_redis_client): worker_redis_client.set("key", 1), die()
        def test_next(worker_redis_url): assert not worker_redis_url.endswith("/1")
        """,
    )
    project.runpytest_subprocess("-k", "dies")
    while not databases[0].exists("pytest-hermetic:left:1"):
        time.sleep(0.01)
    databases[1].set("mine", "precious")
    project.runpytest_subprocess("-k", "next").assert_outcomes(passed=1, warnings=1)
    assert databases[1].get("mine") == "precious"


@pytest.mark.slow
def test_the_helpers_reserve_what_they_name(project, developer, databases, start):
    databases[1].set("mine", "precious")
    developer.execute("CREATE SCHEMA test_worker_gw0")
    write_tests(
        project,
        """
        import psycopg, redis, subprocess, sys
        from pytest_hermetic_workers import get_worker_postgres_schema, get_worker_redis_db

        NAMES = get_worker_redis_db(), get_worker_postgres_schema()
        client = redis.from_url(f"{os.environ['HERMETIC_REDIS_URL']}/{NAMES[0]}")
        client.flushdb()

        def test_holds():
            client.set("key", 1)
            with psycopg.connect(os.environ["HERMETIC_POSTGRES_URL"]) as connection:
                connection.execute(f"CREATE SCHEMA {NAMES[1]}")
            hold(repr(NAMES))
            assert client.get("key")

        def test_agrees(worker_redis_url, worker_postgres_url):
            assert NAMES == (14, "test_worker_gw0_3")
            assert worker_redis_url.endswith("/14") and "gw0_3," in worker_postgres_url
            code = "import pytest_hermetic_workers as w; print(w.get_worker_redis_db())"
            assert int(subprocess.check_output([sys.executable, "-c", code])) == 14

        @pytest.mark.small
        def test_agrees_without_a_violation(): assert get_worker_redis_db() == 14
        """,
    )
    first = start("-k", "holds")
    assert first.holding() == "(15, 'test_worker_gw0_2')"
    project.runpytest_subprocess("-k", "agrees", "--hermetic=strict").assert_outcomes(passed=2)
    first.release()
    assert [keys for client in databases if (keys := client.keys())] == [["mine"]]
    assert schemas(developer) == ["test_worker_gw0"]


def test_a_helper_that_can_reserve_nothing_says_so(project):
    project.makepyfile("""
        from pytest_hermetic_workers import get_worker_redis_db
        def test_it(): assert get_worker_redis_db() == 1
    """)
    result = project.runpytest_subprocess()
    result.assert_outcomes(passed=1)
    result.stdout.fnmatch_lines("*which nothing reserves*Set redis_env*")
