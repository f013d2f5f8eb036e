import os

import pytest

from workers.support import hide_modules, schemas, write_tests

pytestmark = pytest.mark.medium

SQL = """
        import psycopg

        def sql(url, statement):
            with psycopg.connect(url, autocommit=True) as connection:
                cursor = connection.execute(statement)
                return cursor.fetchone()[0] if cursor.description else None

        def fill(url):
            sql(url, "CREATE TABLE items AS SELECT 1 AS id")
            return sql(url, "SELECT current_schema()")
"""


def run(project, source, *arguments):
    write_tests(project, SQL + source)
    return project.runpytest_subprocess(*arguments)


def test_each_test_has_an_empty_schema_that_is_dropped_afterwards(project, postgres):
    result = run(
        project,
        """
        @pytest.mark.medium
        @pytest.mark.parametrize("turn", range(3))
        def test_fills(worker_postgres_url, worker_id, turn):
            assert fill(worker_postgres_url) == f"test_worker_{worker_id}"
        """,
        *("-n2", "--dist=each", "--hermetic=strict"),
    )
    result.assert_outcomes(passed=6, warnings=0)
    assert schemas(postgres) == []


def test_every_driver_takes_the_url_as_it_is(project, postgres):
    result = run(
        project,
        """
        import asyncio
        QUERY = "SELECT current_schema()"

        def test_psycopg2(worker_postgres_url):
            import psycopg2
            cursor = psycopg2.connect(worker_postgres_url).cursor()
            cursor.execute(QUERY)
            assert cursor.fetchone() == ("test_worker_gw0",)

        def test_asyncpg(worker_postgres_url):
            import asyncpg
            async def ask():
                async with asyncpg.create_pool(worker_postgres_url, min_size=1) as pool:
                    return await pool.fetchval(QUERY)
            assert asyncio.run(ask()) == "test_worker_gw0"

        @pytest.mark.parametrize("driver", ["", "+psycopg", "+psycopg2"])
        def test_sqlalchemy(worker_postgres_url, driver):
            from sqlalchemy import create_engine, text
            engine = create_engine(worker_postgres_url.replace("://", f"{driver}://"))
            with engine.connect() as connection:
                assert connection.scalar(text(QUERY)) == "test_worker_gw0"
            engine.dispose()

        @pytest.mark.parametrize("driver", ["+psycopg", "+asyncpg"])
        def test_async_sqlalchemy(worker_postgres_url, driver):
            from sqlalchemy import text
            from sqlalchemy.ext.asyncio import create_async_engine
            async def ask():
                engine = create_async_engine(worker_postgres_url.replace("://", f"{driver}://"))
                for _ in range(2):
                    async with engine.connect() as connection:
                        assert await connection.scalar(text(QUERY)) == "test_worker_gw0"
                    await engine.dispose()
            # psycopg cannot use the loop that Windows has by default.
            asyncio.Runner(loop_factory=asyncio.SelectorEventLoop).run(ask())
        """,
    )
    result.assert_outcomes(passed=7)


@pytest.mark.parametrize("hidden", [("psycopg", "asyncpg"), ("psycopg", "psycopg2")])
def test_any_one_driver_is_enough(project, postgres, hidden):
    hide_modules(project, *hidden, "sqlalchemy")
    project.makepyfile("""
        import asyncio, pytest

        @pytest.mark.parametrize("turn", range(2))
        def test_asks_inside_a_running_loop(request, turn):
            async def ask():
                return request.getfixturevalue("worker_postgres_url")
            assert "test_worker_gw0," in asyncio.run(ask())
    """)
    project.runpytest_subprocess("-Werror").assert_outcomes(passed=2, warnings=0)
    assert schemas(postgres) == []


def test_without_a_driver_the_error_names_them(project, postgres):
    hide_modules(project, "psycopg", "psycopg2", "asyncpg")
    project.makepyfile("def test_asks(worker_postgres_url): pass")
    project.runpytest_subprocess().stdout.fnmatch_lines("*Install psycopg or psycopg2 or asyncpg*")


def test_the_options_and_search_path_of_the_configured_url_are_kept(project, postgres, monkeypatch):
    url = os.environ["HERMETIC_POSTGRES_URL"].replace("://", "+asyncpg://")
    postgres.execute(f"ALTER DATABASE {postgres.info.dbname} SET search_path = 'My Own', public")
    query = "application_name=shop&options=-c%20work_mem%3D7MB"
    monkeypatch.setenv("HERMETIC_POSTGRES_URL", f"{url}?{query}")
    result = run(
        project,
        """
        def test_settings(worker_postgres_url):
            assert sql(worker_postgres_url, "SHOW search_path") == 'test_worker_gw0,"My Own",public'
            assert sql(worker_postgres_url, "SHOW work_mem") == "7MB"
            assert sql(worker_postgres_url, "SHOW application_name") == "shop"
        """,
    )
    result.assert_outcomes(passed=1)


def test_an_empty_search_path_hides_the_users_tables(project, postgres, monkeypatch):
    postgres.execute("CREATE TABLE mine (id int)")
    url = os.environ["HERMETIC_POSTGRES_URL"]
    monkeypatch.setenv("HERMETIC_POSTGRES_URL", f"{url}?options=-csearch_path%3D")
    result = run(
        project,
        """
        def test_path(worker_postgres_url):
            assert sql(worker_postgres_url, "SHOW search_path") == "test_worker_gw0"
            assert sql(worker_postgres_url, "SELECT to_regclass('mine')") is None
        """,
    )
    result.assert_outcomes(passed=1)


def test_connections_left_open_do_not_hang_the_clean_up(project, postgres):
    postgres.execute("CREATE TABLE mine (id int); BEGIN; INSERT INTO mine VALUES (1)")
    result = run(
        project,
        """
        left = []

        @pytest.mark.parametrize("statement", [
            "SELECT * FROM items", "LOCK items", "CREATE TABLE more (id int)", "DROP TABLE items",
        ])
        def test_leaves_a_transaction(worker_postgres_url, statement):
            assert fill(worker_postgres_url) == "test_worker_gw0"
            left.append(psycopg.connect(worker_postgres_url, application_name="shop"))
            left[-1].execute(statement)
        """,
    )
    result.assert_outcomes(passed=4, warnings=0)
    assert schemas(postgres) == []
    assert postgres.execute("SELECT id FROM mine").fetchall() == [(1,)]


def test_ordinary_objects_are_dropped_with_the_schema(project, postgres):
    result = run(
        project,
        """
        def test_migrates(worker_postgres_url):
            sql(worker_postgres_url, '''
                CREATE TYPE mood AS ENUM ('good');
                CREATE CAST (varchar AS mood) WITH INOUT;
                CREATE DOMAIN age AS int CHECK (VALUE > 0);
                CREATE TYPE pair AS (a mood, b age);
                CREATE TYPE span AS RANGE (subtype = float8);
                CREATE TABLE a (id serial PRIMARY KEY, m mood[] DEFAULT '{good}', t text, p pair);
                CREATE TABLE b (id int GENERATED ALWAYS AS IDENTITY, a int REFERENCES a)
                    PARTITION BY RANGE (a);
                CREATE TABLE b1 PARTITION OF b DEFAULT;
                CREATE INDEX ON b (a);
                CREATE VIEW v AS SELECT * FROM a;
                CREATE MATERIALIZED VIEW w AS SELECT * FROM v;
                CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
                CREATE TRIGGER t BEFORE INSERT ON a FOR EACH ROW EXECUTE FUNCTION f();
                CREATE POLICY p ON a USING (id > 0);
                CREATE STATISTICS s ON id, t FROM a;
            ''')

        def test_resets_it_by_hand(worker_postgres_url):
            sql(worker_postgres_url, "DROP SCHEMA test_worker_gw0; CREATE SCHEMA test_worker_gw0")
        """,
    )
    result.assert_outcomes(passed=2, warnings=0)
    assert schemas(postgres) == []


def test_a_foreign_schema_with_the_workers_name_is_passed_over(project, postgres):
    postgres.execute("CREATE SCHEMA test_worker_gw0 CREATE TABLE items (id int)")
    postgres.execute("INSERT INTO test_worker_gw0.items VALUES (7)")
    result = run(
        project,
        """
        def test_fills(worker_postgres_url):
            assert fill(worker_postgres_url) == "test_worker_gw0_2"

        def test_someone_takes_that_name_too():
            sql(os.environ["HERMETIC_POSTGRES_URL"], '''
                DROP SCHEMA test_worker_gw0_2; CREATE SCHEMA test_worker_gw0_2
            ''')

        def test_fills_again(worker_postgres_url):
            assert fill(worker_postgres_url) == "test_worker_gw0_3"
        """,
    )
    result.assert_outcomes(passed=3)
    assert schemas(postgres) == ["test_worker_gw0", "test_worker_gw0_2"]
    assert postgres.execute("SELECT id FROM test_worker_gw0.items").fetchall() == [(7,)]


def test_a_second_run_takes_another_name_and_leaves_the_first_alone(project, postgres, start):
    write_tests(
        project,
        SQL
        + """
        def test_first(worker_postgres_url):
            hold(fill(worker_postgres_url))
            assert sql(worker_postgres_url, "SELECT id FROM items") == 1

        def test_second(worker_postgres_url):
            assert fill(worker_postgres_url) == "test_worker_gw0_2"
        """,
    )
    first = start("-k", "test_first")
    assert first.holding() == "test_worker_gw0"
    project.runpytest_subprocess("-k", "test_second").assert_outcomes(passed=1)
    first.release()


def test_a_leftover_that_the_user_renamed_is_theirs(project, postgres):
    run(project, "\n        def test_dies(worker_postgres_url): die()")
    postgres.execute("ALTER SCHEMA test_worker_gw0 RENAME TO test_worker_kept")
    result = run(project, "\n        def test_next(worker_postgres_url): fill(worker_postgres_url)")
    result.assert_outcomes(passed=1)
    assert schemas(postgres) == ["test_worker_kept"]


def test_a_drop_that_would_reach_outside_the_schema_is_a_warning(project, postgres):
    postgres.execute("CREATE TABLE mine (id int)")
    result = run(
        project,
        """
        def test_ties_a_column_to_it(worker_postgres_url):
            sql(worker_postgres_url, "CREATE TYPE mood AS ENUM ()")
            sql(worker_postgres_url, "ALTER TABLE public.mine ADD m mood")

        def test_next(worker_postgres_url):
            assert fill(worker_postgres_url) == "test_worker_gw0_2"
        """,
        "-Werror",
    )
    result.assert_outcomes(passed=2)
    result.stdout.fnmatch_lines("*could not drop*test_worker_gw0*column m of table public.mine*")
    assert postgres.execute("SELECT m FROM mine").fetchall() == []


@pytest.mark.slow
def test_a_backup_is_left_to_finish_and_the_next_run_cleans_up(project, postgres, start):
    write_tests(
        project, SQL + "\n        def test_it(worker_postgres_url): hold(fill(worker_postgres_url))"
    )
    first = start()
    first.holding()
    postgres.execute("SET application_name = pg_dump; BEGIN; SELECT * FROM test_worker_gw0.items")
    first.release()
    assert "could not drop the schema test_worker_gw0" in first.finish()[1]
    postgres.execute("COMMIT")
    project.runpytest_subprocess().assert_outcomes(passed=1, warnings=0)
    assert schemas(postgres) == []


def test_a_test_may_end_every_other_connection(project, postgres):
    result = run(
        project,
        f"""
        @pytest.mark.parametrize("turn", range(2))
        def test_ends_them(worker_postgres_url, turn):
            assert fill(worker_postgres_url) == "test_worker_gw0"
            sql(worker_postgres_url, '''
                SELECT count(pg_terminate_backend(pid, 5000)) FROM pg_stat_activity
                WHERE datname = current_database()
                    AND pid NOT IN (pg_backend_pid(), {postgres.info.backend_pid})
            ''')
        """,
    )
    result.assert_outcomes(passed=2, warnings=0)
    assert schemas(postgres) == []


def test_a_role_needs_only_the_right_to_create_schemas(project, postgres, monkeypatch):
    info = postgres.info
    role = f"role_{info.dbname}"
    postgres.execute(f"CREATE ROLE {role} LOGIN PASSWORD 'secret'")
    postgres.execute(f"GRANT CREATE ON DATABASE {info.dbname} TO {role}")
    url = f"postgresql://{role}:secret@127.0.0.1:{info.port}/{info.dbname}"
    monkeypatch.setenv("HERMETIC_POSTGRES_URL", url)
    result = run(
        project,
        """
        def test_leaves_a_transaction(worker_postgres_url):
            global left
            fill(worker_postgres_url)
            left = psycopg.connect(worker_postgres_url)
            left.execute("LOCK items")
        """,
    )
    result.assert_outcomes(passed=1, warnings=0)
    assert schemas(postgres) == []
