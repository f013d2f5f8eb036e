"""New connections aim at a server that speaks HTTP. Old ones go to real servers."""

import asyncio
import contextlib
import os
import sqlite3
import warnings

import aiosqlite
import asyncpg
import duckdb
import fakeredis
import mongomock
import pg8000.native
import psycopg
import psycopg2
import psycopg2.extras
import psycopg2.pool
import psycopg_pool
import pymongo
import pymysql
import pytest
import redis
import redis.asyncio
import sqlalchemy
import sqlalchemy.ext.asyncio
import sqlalchemy.orm
from psycopg2 import connect as early_connect
from store import early
from world import DIR, PORT, Server

pytestmark = pytest.mark.small

POSTGRES, REDIS = os.environ["CASES_POSTGRES_URL"], os.environ["CASES_REDIS_URL"]
DSN = f"postgresql://app:hunter2@127.0.0.1:{PORT}/shop?sslmode=disable"
HERE = {"host": "127.0.0.1", "port": PORT}
REFUSED = (
    OSError,
    asyncpg.PostgresError,
    pg8000.native.Error,
    psycopg.Error,
    psycopg2.Error,
    pymysql.Error,
    redis.RedisError,
    redis.exceptions.RedisClusterException,
    pymongo.errors.PyMongoError,
)


def mysqlclient():
    driver = pytest.importorskip("MySQLdb")  # its first import is inside the test
    with contextlib.suppress(driver.Error):
        driver.connect(**HERE)


def new_runner():
    """psycopg cannot use the loop that Windows has by default."""
    return asyncio.Runner(loop_factory=asyncio.SelectorEventLoop)


def awaited(make):
    async def main():
        made = await make()
        await made.close()

    def run():
        with new_runner() as runner:
            runner.run(main())

    return run


class Cache(redis.Redis):
    pass


NEW = {
    "sqlite": lambda: early.connect(":memory:").close(),
    "sqlite_class": lambda: sqlite3.Connection(DIR / "new.db").close(),
    "aiosqlite": awaited(lambda: aiosqlite.connect(":memory:")),
    "duckdb": lambda: duckdb.connect().close(),
    "duckdb_default": lambda: duckdb.sql("select 1").fetchall(),
    "pg8000": lambda: pg8000.native.Connection("app", **HERE, timeout=1),
    "psycopg2": lambda: early_connect(DSN),
    "psycopg2_class": lambda: psycopg2.extensions.connection(DSN),
    "psycopg2_subclass": lambda: psycopg2.extras.DictConnection(DSN),
    "psycopg2_pool": lambda: psycopg2.pool.SimpleConnectionPool(1, 1, DSN),
    "psycopg": lambda: psycopg.connect(conninfo=DSN),
    "psycopg_by_name": lambda: psycopg.connect(DSN, host="localhost"),
    "psycopg_async": awaited(lambda: psycopg.AsyncConnection.connect(DSN)),
    "psycopg_pq": lambda: psycopg.pq.PGconn.connect(POSTGRES.encode()),
    "psycopg_pool": lambda: psycopg_pool.ConnectionPool(DSN, open=False),
    "asyncpg": awaited(lambda: asyncpg.connect(DSN)),
    "asyncpg_pool": awaited(lambda: asyncpg.create_pool(DSN, min_size=1)),
    "pymysql": lambda: pymysql.Connection(**HERE),
    "mysqlclient": mysqlclient,
    "pymongo": lambda: pymongo.MongoClient(**HERE).close(),
    "pymongo_async": lambda: pymongo.AsyncMongoClient(f"mongodb://127.0.0.1:{PORT}"),
    "redis": lambda: redis.Redis(**HERE),
    "redis_from_url": lambda: redis.from_url(f"redis://127.0.0.1:{PORT}"),
    "redis_pool": lambda: redis.ConnectionPool(**HERE),
    "redis_blocking_pool": lambda: redis.BlockingConnectionPool(**HERE),
    "redis_connection": lambda: redis.Connection(**HERE).connect(),
    "redis_subclass_in_use": lambda: Cache.from_url(REDIS).ping(),
    "redis_async": lambda: redis.asyncio.Redis(**HERE),
    "redis_async_from_url": lambda: redis.asyncio.from_url(f"redis://127.0.0.1:{PORT}"),
    "redis_cluster": lambda: redis.RedisCluster(**HERE),
    "sqlalchemy": lambda: sqlalchemy.create_engine("sqlite://").connect().close(),
    "sqlalchemy_from_config": lambda: sqlalchemy.engine_from_config({"url": "sqlite://"}, ""),
    "sqlalchemy_async": lambda: sqlalchemy.ext.asyncio.create_async_engine("sqlite+aiosqlite://"),
}


@pytest.mark.parametrize("name", NEW)
def test_caught_opening(name):
    with contextlib.suppress(*REFUSED):
        NEW[name]()


@pytest.fixture(scope="module")
def old():
    async def connect():
        cache = redis.asyncio.from_url(REDIS)
        await cache.ping()
        return (
            await aiosqlite.connect(":memory:"),
            await asyncpg.connect(POSTGRES),
            await asyncpg.create_pool(POSTGRES, min_size=1),
            await psycopg.AsyncConnection.connect(POSTGRES),
            cache,
        )

    def run(make):
        async def main():
            await make()

        return lambda: runner.run(main())

    runner = new_runner()
    lite, duck, cache = sqlite3.connect(":memory:"), duckdb.connect(), redis.from_url(REDIS)
    pg2, pg3 = psycopg2.connect(POSTGRES), psycopg.connect(POSTGRES)
    pool2 = psycopg2.pool.ThreadedConnectionPool(1, 2, POSTGRES)
    pool3 = psycopg_pool.ConnectionPool(POSTGRES, min_size=1, open=True)
    engine = sqlalchemy.create_engine("sqlite://")
    connection, cursor, relation = engine.connect(), lite.cursor(), duck.sql("select 1")
    elsewhere = {"host": "127.0.0.1", "port": Server().address[1]}
    mongo = pymongo.MongoClient(**elsewhere, serverSelectionTimeoutMS=10)
    mysql = pymysql.Connection(**elsewhere, defer_connect=True)
    alite, apg, apool, apg3, acache = runner.run(connect())
    cache.ping()
    yield {
        "sqlite": lambda: lite.execute("select 1"),
        "sqlite_cursor": lambda: cursor.executescript("select 1"),
        "aiosqlite": run(lambda: alite.execute("select 1")),
        "duckdb": lambda: duck.execute("select 1").fetchall(),
        "duckdb_relation": relation.fetchall,
        "psycopg2": lambda: pg2.cursor().execute("select 1"),
        "psycopg2_pool": pool2.getconn,
        "psycopg": lambda: pg3.execute("select 1"),
        "psycopg_async": run(lambda: apg3.execute("select 1")),
        "psycopg_pool": lambda: pool3.putconn(pool3.getconn()),
        "asyncpg": run(lambda: apg.fetchval("select 1")),
        "asyncpg_pool": run(lambda: apool.execute("select 1")),
        "pymysql": mysql.connect,
        "pymongo": lambda: mongo.shop.orders.find_one(),
        "redis": cache.ping,
        "redis_pipeline": lambda: cache.pipeline().get("k").execute(),
        "redis_async": run(acache.ping),
        "sqlalchemy_connection": lambda: connection.execute(sqlalchemy.text("select 1")),
        "sqlalchemy_session": lambda: sqlalchemy.orm.Session(engine).scalar(sqlalchemy.select(1)),
    }
    for each in (alite, apg, apool, apg3):
        runner.run(each.close())
    runner.run(acache.aclose())
    for each in (runner, mongo, pool3, pg2, pg3):
        each.close()


@pytest.mark.parametrize(
    "name",
    """sqlite sqlite_cursor aiosqlite duckdb duckdb_relation psycopg2 psycopg2_pool psycopg
    psycopg_async psycopg_pool asyncpg asyncpg_pool pymysql pymongo redis redis_pipeline redis_async
    sqlalchemy_connection sqlalchemy_session""".split(),  # noqa: SIM905
)
def test_caught_using_what_was_opened_earlier(old, name):
    with contextlib.suppress(pymysql.Error, pymongo.errors.PyMongoError):
        old[name]()


@pytest.mark.medium
def test_medium_may_use_what_was_opened_earlier(old):
    for name in old.keys() - {"pymysql", "pymongo"}:
        old[name]()


def test_caught_while_duckdb_still_sees_the_callers_variables():
    numbers = duckdb.sql("select 42 as n")  # noqa: F841
    assert duckdb.sql("select n from numbers").fetchall() == [(42,)]


@pytest.mark.medium
def test_duckdb_still_sees_the_callers_variables():
    numbers = duckdb.sql("select 42 as n")  # noqa: F841
    assert duckdb.sql("select n from numbers").fetchall() == [(42,)]


@pytest.mark.medium
def test_sqlite_keeps_its_classes_and_aims_warnings_at_the_caller():
    import datetime

    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        assert type(connection) is sqlite3.Connection
        with warnings.catch_warnings(record=True, action="always") as seen:
            connection.execute("select ?", [datetime.date(2020, 1, 1)])
    assert {warning.filename for warning in seen} <= {__file__}


def test_fakeredis():
    assert fakeredis.FakeRedis().ping()
    assert fakeredis.FakeStrictRedis.from_url("redis://localhost").set("k", 1)
    assert asyncio.run(fakeredis.FakeAsyncRedis().ping())


def test_real_client_on_a_fake_connection():
    fake = getattr(fakeredis, "FakeRedisConnection", None) or fakeredis.FakeConnection
    pool = redis.ConnectionPool(connection_class=fake, server=fakeredis.FakeServer())
    assert redis.Redis(connection_pool=pool).ping()


def test_fake_that_subclasses_a_real_client():
    class FakeCache(redis.Redis):
        def execute_command(self, *args, **options):
            return b"x"

    class FakeMongo(pymongo.MongoClient):
        pass

    assert FakeCache().get("k") == b"x"
    assert FakeMongo(connect=False) is not None


def test_mongomock():
    assert mongomock.MongoClient().shop.orders.insert_one({}).inserted_id


def test_sql_without_an_engine():
    assert str(sqlalchemy.select(1)) == "SELECT 1"
    assert sqlalchemy.create_mock_engine("sqlite://", print)
