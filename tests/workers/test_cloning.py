"""What the fast path cannot put back: a clone, or pg_dump's statements where a clone would hurt."""

import psycopg
import pytest

from pytest_hermetic_workers._postgres import urls
from workers.resetting import run
from workers.support import assert_unharmed

pytestmark = pytest.mark.medium

ITEMS = "CREATE TABLE items (id serial PRIMARY KEY, v text); INSERT INTO items (v) VALUES (NULL);"
NO_PG_DUMP = """
    from pytest_hermetic_workers._servers import programs
    programs.find = lambda find=programs.find: find() | {"pg_dump": []}
"""
POOLS = """
    import asyncio, asyncpg, psycopg2.pool, psycopg_pool, sqlalchemy as sa
    from sqlalchemy.ext.asyncio import create_async_engine

    URL, loop = os.environ["DATABASE_URL"], asyncio.new_event_loop()

    def engine(driver):
        made = sa.create_engine(URL.replace("://", f"+{driver}://"))
        def use(statement):
            with made.begin() as connection:
                return connection.exec_driver_sql(statement).rowcount
        return use, made.dispose

    def async_engine():
        made = create_async_engine(URL.replace("://", "+asyncpg://"))
        async def use(statement):
            async with made.begin() as connection:
                result = await connection.exec_driver_sql(statement)
                return result.returns_rows and len(result.all())
        wait = loop.run_until_complete
        return lambda statement: wait(use(statement)), lambda: wait(made.dispose())

    def of_asyncpg():
        made = asyncpg.create_pool(URL, min_size=1, max_size=1, loop=loop)
        wait = loop.run_until_complete
        wait(made)
        return lambda statement: len(wait(made.fetch(statement))), lambda: wait(made.close())

    def of_psycopg():
        made = psycopg_pool.ConnectionPool(URL, min_size=1, open=True)
        def use(statement):
            with made.connection() as connection:
                return connection.execute(statement).rowcount
        return use, made.close

    def of_psycopg2():
        made = psycopg2.pool.SimpleConnectionPool(1, 1, URL)
        def use(statement):
            with made.getconn() as connection, connection.cursor() as cursor:
                cursor.execute(statement)
            made.putconn(connection)
            return cursor.rowcount
        return use, made.closeall

    MAKERS = [lambda d=d: engine(d) for d in ("psycopg", "psycopg2", "pg8000")]
    MAKERS += [async_engine, of_asyncpg, of_psycopg, of_psycopg2]

    @pytest.fixture(scope="module", params=MAKERS)
    def use(request):
        use, close = request.param()
        use("SELECT 1")
        yield use
        close()
"""
DATABASE_ID = "SELECT oid FROM pg_database WHERE datname = current_database()"


def without_pg_dump(project):
    project.makepyfile(no_pg_dump=NO_PG_DUMP)
    return "-p", "no_pg_dump"


@pytest.mark.slow
def test_every_pool_outlives_a_clone(project, developer):
    source = f"""{POOLS}
    ids = []

    @pytest.mark.parametrize("turn", range(2))
    def test_alters(use, turn):
        assert use("SELECT * FROM items") == 1
        use("ALTER TABLE items ADD extra int")
        assert sql("{DATABASE_ID}") not in ids
        ids.append(sql("{DATABASE_ID}"))
    """
    result = run(project, source, "-n0", schema=ITEMS)
    result.assert_outcomes(passed=14, warnings=0)
    result.stdout.fnmatch_lines("*cloned again*14 times*after *test_alters*at items")
    assert_unharmed(developer)


@pytest.mark.slow
def test_no_pool_keeps_a_temporary_table_or_an_advisory_lock(project, developer):
    source = f"""{POOLS}
    @pytest.mark.parametrize("turn", range(2))
    def test_leaves_them(use, turn):
        assert use("SELECT * FROM items") == 1
        assert sql("SELECT pg_try_advisory_xact_lock(7)") == [True]
        use("CREATE TEMP TABLE items (id serial)")
        use("SELECT pg_advisory_lock(7)")
    """
    result = run(project, source, schema=ITEMS)
    result.assert_outcomes(passed=14, warnings=0)
    result.stdout.no_fnmatch_line("*cloned*")


def test_a_bare_connection_keeps_what_a_fixture_gave_it_and_not_what_a_test_did(project, developer):
    result = run(
        project,
        """
    import asyncio, asyncpg, psycopg
    URL, wait = os.environ["DATABASE_URL"], asyncio.new_event_loop().run_until_complete

    @pytest.fixture(scope="session")
    def connections():
        with psycopg.connect(URL, autocommit=True) as ours, psycopg.connect(URL) as theirs:
            ours.execute("CREATE TEMP TABLE kept (); SELECT pg_advisory_lock(1)")
            yield ours, theirs

    @pytest.mark.parametrize("turn", range(2))
    def test_leaves_them(connections, turn):
        ours, theirs = connections
        ours.execute("SELECT FROM kept")
        assert sql("SELECT pg_try_advisory_xact_lock(n) FROM generate_series(1, 2) n") == [0, 1]
        theirs.execute("CREATE TEMP TABLE left_behind (); SELECT pg_advisory_lock(2)")
        theirs.commit()

    def test_leaves_one_out_of_reach():
        global stays
        stays = wait(asyncpg.connect(URL))
        wait(stays.execute("SELECT pg_advisory_lock(3)"))

    def test_closes_it(): wait(stays.close())
        """,
        schema=ITEMS,
    )
    result.assert_outcomes(passed=4, warnings=1)
    result.stdout.fnmatch_lines("*an advisory lock or a temporary table*cannot clear*")


@pytest.mark.repeats
@pytest.mark.parametrize("made_by", ["migrate", "a fixture", "a fixture with a connection"])
def test_rows_that_cannot_be_deleted_or_inserted_again_come_back(project, developer, made_by):
    schema = f"""{ITEMS} ALTER TABLE items ADD CHECK (v IS NOT NULL) NOT VALID;
        CREATE TABLE ledger AS SELECT 1 AS n; REVOKE DELETE, TRUNCATE ON ledger FROM CURRENT_USER;
        CREATE TABLE limits AS SELECT 5 AS most;
        CREATE FUNCTION most() RETURNS int STABLE LANGUAGE sql
            AS 'SELECT coalesce(max(most), 0) FROM public.limits';
        CREATE TABLE amounts (n int CHECK (n <= most())); INSERT INTO amounts VALUES (4)"""
    source = f"""
    @pytest.fixture(scope="session")
    def made():
        with closing(psycopg2.connect(os.environ["DATABASE_URL"])) as connection:
            if {made_by != "a fixture with a connection"}: connection.close()
            if {made_by != "migrate"}: sql({schema!r})
            yield connection

    @pytest.fixture(scope="session")
    def added(made): sql("INSERT INTO items (v) VALUES ('a'); INSERT INTO ledger VALUES (2)")

    @pytest.mark.parametrize("change", [
        "UPDATE items SET v = 'b'", "INSERT INTO ledger VALUES (3)",
        "UPDATE amounts SET n = 3; UPDATE limits SET most = 3", "SELECT 1",
    ])
    def test_changes(made, added, change):
        assert sql("SELECT v FROM items ORDER BY id") == [None, "a"]
        assert sql("SELECT n FROM ledger UNION ALL TABLE amounts") == [1, 2, 4]
        sql(change)
        made.closed or made.cursor().execute("SELECT 1")
    """
    result = run(project, source, schema=schema if made_by == "migrate" else None)
    result.assert_outcomes(passed=4, warnings=0)
    assert_unharmed(developer)


def test_rows_and_added_objects_need_no_clone_and_fire_no_trigger(project, developer):
    schema = f"""{ITEMS} CREATE TABLE parts (item int REFERENCES items ON DELETE CASCADE);
        CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN NOTIFY fired; RETURN NULL; END';
        CREATE TRIGGER tell AFTER DELETE ON parts EXECUTE FUNCTION tell();
        CREATE TRIGGER tell AFTER DELETE ON items FOR EACH ROW EXECUTE FUNCTION tell()"""
    source = """
    listener = psycopg2.connect(os.environ["DATABASE_URL"])
    listener.autocommit = True
    listener.cursor().execute("LISTEN fired")

    @pytest.mark.parametrize("change", [
        "INSERT INTO items DEFAULT VALUES", "UPDATE items SET v = 'b'",
        "TRUNCATE items, parts RESTART IDENTITY",
        "CREATE TABLE more (id serial, item int REFERENCES items); CREATE INDEX ON items (v)",
        "ALTER TABLE items DISABLE TRIGGER tell; ALTER TABLE items ENABLE TRIGGER tell; ANALYZE",
        "SELECT 1",
    ])
    def test_changes(change):
        listener.cursor().execute("SELECT 1")
        assert not listener.notifies
        assert sql("SELECT concat(id, v) FROM items") == ["1"]
        sql(change)
    """
    result = run(project, source, schema=schema)
    result.assert_outcomes(passed=6, warnings=0)
    result.stdout.no_fnmatch_line("*cloned*")


@pytest.mark.repeats
@pytest.mark.parametrize("has_pg_dump", [True, False])
def test_tests_may_drop_and_make_the_tables_of_a_fixture(project, developer, has_pg_dump):
    source = """
    import sqlalchemy as sa
    engine = sa.create_engine(os.environ["DATABASE_URL"].replace("://", "+psycopg://"))
    items = sa.Table("items", sa.MetaData(), sa.Column("kind", sa.Enum("a", "b", name="kind")))

    @pytest.fixture(scope="session", autouse=True)
    def tables():
        items.metadata.create_all(engine)
        with engine.begin() as connection:
            connection.execute(items.insert(), {"kind": "a"})

    @pytest.mark.parametrize("turn", range(3))
    def test_starts_afresh(turn):
        with engine.begin() as connection:
            assert connection.execute(items.select()).all() == [("a",)]
        items.metadata.drop_all(engine)
        items.metadata.create_all(engine)
    """
    arguments = () if has_pg_dump else without_pg_dump(project)
    run(project, source, *arguments).assert_outcomes(passed=3, warnings=0)
    assert_unharmed(developer)


@pytest.mark.repeats
@pytest.mark.parametrize("made_by", ["migrate", "import"])
def test_a_bare_connection_without_pg_dump_is_not_lost_in_silence(project, developer, made_by):
    source = f"""
    bare = psycopg2.connect(os.environ["DATABASE_URL"])
    if {made_by == "import"}: sql("{ITEMS}")

    def test_drops(): sql("DROP TABLE items")
    def test_next(): sql("SELECT FROM items")
    """
    schema = ITEMS if made_by == "migrate" else None
    result = run(project, source, *without_pg_dump(project), schema=schema)
    result.assert_outcomes(passed=2 if schema else 1, errors=0 if schema else 1)
    result.stdout.fnmatch_lines("*no pg_dump was found*as new as the server*")
    result.stdout.no_fnmatch_line("*server is up*")
    result.stdout.no_fnmatch_line("*PostgreSQL at *PostgreSQL at *")
    assert_unharmed(developer)


@pytest.mark.slow
def test_fixtures_that_change_the_schema_may_end_in_any_order(project, developer):
    source = """
    @pytest.fixture(scope="class")
    def early(): sql("ALTER TABLE items ADD early int; CREATE TABLE early ()")

    @pytest.fixture(scope="session")
    def late(): sql("CREATE TABLE late AS SELECT 1 AS n")

    COLUMNS = '''SELECT table_name || '.' || column_name FROM information_schema.columns
        WHERE table_schema = 'public' ORDER BY 1'''

    class TestBoth:
        def test_early(self, early): sql("DROP TABLE early")
        def test_both(self, early, late): sql("SELECT early FROM items, early, late")

    @pytest.mark.parametrize("turn", range(2))
    def test_only_the_late_one(turn):
        assert sql(COLUMNS) == ["items.id", "items.v", "late.n"]
        assert sql("SELECT n FROM late WHERE to_regclass('early') IS NULL") == [1]
        sql("ALTER TABLE late ADD more int")
    """
    run(project, source, schema=ITEMS).assert_outcomes(passed=4, warnings=0)
    assert_unharmed(developer)


@pytest.mark.slow
@pytest.mark.parametrize("harm", ["none", "a temporary view"])
def test_what_a_fixture_gave_a_pooled_connection_is_kept_or_its_loss_told(project, developer, harm):
    source = f"""
    import sqlalchemy as sa
    engine = sa.create_engine(os.environ["DATABASE_URL"].replace("://", "+psycopg://"))

    @pytest.fixture(scope="module")
    def given():
        with engine.begin() as connection:
            connection.exec_driver_sql("CREATE TEMP TABLE kept (); SELECT pg_advisory_lock(1)")
            if {harm != "none"}:
                connection.exec_driver_sql("CREATE TEMP VIEW seen AS TABLE items")

    def test_alters(given): sql("ALTER TABLE items ADD extra int")

    def test_next(given):
        with engine.begin() as connection:
            connection.exec_driver_sql("TABLE kept")
        assert sql("SELECT pg_try_advisory_lock(1)") == [False]
    """
    result = run(project, source, schema=ITEMS)
    result.assert_outcomes(passed=2, warnings=int(harm != "none"))
    if harm != "none":
        result.stdout.fnmatch_lines(["test_inner.py::test_alters", "*temporary table or view*"])


@pytest.mark.slow
@pytest.mark.parametrize("is_superuser", [False, True])
def test_a_replay_leaves_alone_the_types_that_it_can(project, developer, is_superuser):
    if is_superuser:
        developer.execute(f"ALTER ROLE {developer.info.dbname} SUPERUSER")
    schema = "CREATE TYPE mood AS ENUM ('good'); CREATE TABLE moods (m mood, t text)"
    source = f"""
    bare = psycopg2.connect(os.environ["DATABASE_URL"])
    bare.autocommit = True
    LOOK = '''SELECT concat('mood'::regtype::oid, obj_description(oid), nspacl) FROM pg_namespace
        WHERE nspname = 'public' '''
    known = sql(LOOK)

    @pytest.mark.parametrize("change", [
        "COMMENT ON SCHEMA public IS 'ours'", "GRANT CREATE ON SCHEMA public TO PUBLIC",
        "VACUUM FULL", "DROP TABLE moods; DROP TYPE mood;" + {schema!r}, "SELECT 1",
    ])
    def test_changes(change):
        assert sql(LOOK) == known
        bare.cursor().execute(change)
        if "DROP" in change:
            known[:] = sql(LOOK)
    """
    run(project, source, schema=schema).assert_outcomes(passed=5, warnings=0)


def test_a_replay_that_moves_an_inherited_column_says_so(project, developer):
    source = """
    bare = psycopg2.connect(os.environ["DATABASE_URL"])

    @pytest.mark.parametrize("turn", range(2))
    def test_drops(turn):
        assert sql("SELECT concat(own, late) FROM child") == ["12"]
        sql("DROP TABLE child")
    """
    schema = """CREATE TABLE parent (); CREATE TABLE child (own int) INHERITS (parent);
        ALTER TABLE parent ADD late int; INSERT INTO child VALUES (1, 2)"""
    result = run(project, source, schema=schema)
    result.assert_outcomes(passed=2, warnings=2)
    result.stdout.fnmatch_lines("*the columns of public.child into another order*")


@pytest.mark.slow
def test_django_learns_the_ids_of_an_extensions_types_again(project, developer):
    if not developer.execute("SELECT FROM pg_available_extensions WHERE name = 'hstore'").rowcount:
        pytest.skip("the packaged server has none of the usual extensions")
    source = """
    import django, psycopg
    from django.conf import settings
    from django.contrib.postgres.operations import HStoreExtension
    from django.db import connection

    given = psycopg.conninfo.conninfo_to_dict(os.environ["DATABASE_URL"])
    database = {key.upper(): value for key, value in given.items()} | {"NAME": given["dbname"]}
    database["ENGINE"] = "django.db.backends.postgresql"
    settings.configure(DATABASES={"default": database}, INSTALLED_APPS=["django.contrib.postgres"])
    django.setup()

    @pytest.mark.parametrize("turn", range(2))
    def test_migrates_back_and_forth(turn):
        with connection.cursor() as cursor:
            cursor.execute("SELECT 'a=>b'::hstore")
            assert cursor.fetchone() == ({"a": "b"},)
        with connection.schema_editor() as editor:
            HStoreExtension().database_backwards("app", editor, None, None)
            HStoreExtension().database_forwards("app", editor, None, None)
    """
    run(project, source, schema="CREATE EXTENSION hstore").assert_outcomes(passed=2, warnings=0)


def test_a_statement_that_builds_the_databases_name_is_not_refused(project, developer):
    source = """
    @pytest.mark.parametrize("turn", range(2))
    def test_sets(turn):
        assert sql("SHOW work_mem") == ["4MB"]
        sql('''DO $$BEGIN EXECUTE format('ALTER DATABASE %1$I SET work_mem = 64;
            ALTER DATABASE %1$I SET jit = off', current_database()); END$$''')
    """
    run(project, source).assert_outcomes(passed=2, warnings=0)


@pytest.mark.slow
def test_a_private_server_clones_postgres_and_lets_a_fixture_drop_its_role(project):
    project.makepyprojecttoml("[tool.pytest-hermetic.workers]\nprivate = ['postgres']")
    project.makepyfile(
        """
        import psycopg, pytest

        def sql(statement):
            with psycopg.connect("postgresql://postgres@127.0.0.1:1/postgres") as connection:
                connection.execute(statement)

        @pytest.fixture(scope="session")
        def table(): sql("CREATE TABLE items ()")

        @pytest.fixture(scope="class")
        def role(table):
            sql("CREATE ROLE reader; GRANT SELECT ON items TO reader")
            yield
            sql("DROP OWNED BY reader; DROP ROLE reader")

        class TestRole:
            @pytest.mark.parametrize("turn", range(2))
            def test_reads(self, role, turn):
                sql("SET ROLE reader; SELECT FROM items; RESET ROLE; DROP TABLE items")

        @pytest.mark.parametrize("turn", range(2))
        def test_changes_what_is_built_in(table, turn):
            sql("SELECT FROM items; SELECT 1 / (pi() > 3)::int")
            sql("CREATE OR REPLACE FUNCTION pg_catalog.pi() RETURNS float8 RETURN 3")
        """
    )
    project.runpytest_subprocess().assert_outcomes(passed=4, warnings=0)


def test_a_database_that_nothing_has_used_costs_one_small_query(project, developer):
    source = """
    import psycopg, statistics
    sent = []
    execute = psycopg.Cursor.execute
    psycopg.Cursor.execute = lambda *args: (sent.append(args[1]), execute(*args))[1]

    counts = []

    def test_draws(): sql("SELECT nextval('items_id_seq')")

    @pytest.mark.parametrize("turn", range(20))
    def test_idle(turn):
        counts.append(len(sent))
        sent.clear()

    def test_counts():
        assert statistics.median(counts) == 1
        assert sql("SELECT nextval('items_id_seq')") == [2]

    def test_the_draw_was_noticed(): assert sql("SELECT nextval('items_id_seq')") == [2]
    """
    run(project, source, schema=ITEMS).assert_outcomes(passed=23)


@pytest.mark.slow
def test_a_busy_template1_is_named(project, developer, postgres_server):
    source = """
    @pytest.mark.parametrize("turn", range(2))
    def test_changes(turn): sql("DROP SCHEMA public")
    """
    with psycopg.connect(postgres_server, dbname="template1"):
        result = run(project, source)
    result.assert_outcomes(passed=2)
    result.stdout.fnmatch_lines("*connected to template1*made from template0*")
    assert_unharmed(developer)


@pytest.mark.small
@pytest.mark.parametrize(
    "url", ["u:a%40b@h/d?sslmode=disable", "u@h/d?password=a%40b&sslmode=disable"]
)
def test_pg_dumps_command_line_holds_no_password(url):
    found = urls.without_password(f"postgresql://{url}")
    assert found == ("postgresql://u@h/d?sslmode=disable", "a@b")


def test_a_private_name_that_a_client_has_lost_is_told(shared):
    source = """
    import asyncpg, psycopg
    del asyncpg.Connection._drop_local_type_cache
    asyncpg.Connection._drop_local_statement_cache = asyncpg.Connection.__del__ = lambda _: None
    half_made = [object.__new__(each) for each in (asyncpg.Connection, psycopg.Connection)]

    def test_adds(): sql("CREATE TABLE added (x int)")
    """
    result = run(shared, source)
    result.assert_outcomes(passed=1)
    (told,) = (line for line in result.outlines if "has gone" in line)
    assert "Connection._drop_local_type_cache has gone, so a reset may leave" in told
