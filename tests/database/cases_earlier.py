"""A wider fixture opens each thing anew, since a refused call may leave it in any state."""

import asyncio
import inspect
import os
import socket
import sqlite3

import aiosqlite
import asyncpg
import duckdb
import psycopg
import psycopg2
import psycopg_pool
import pymongo
import pymongo.asynchronous.command_cursor
import pymongo.command_cursor
import pymysql
import pytest
import redis
import redis.asyncio
import sqlalchemy
import sqlalchemy.orm
import valkey
import valkey.asyncio

pytestmark = pytest.mark.small

POSTGRES, REDIS = os.environ["CASES_POSTGRES_URL"], os.environ["CASES_REDIS_URL"]
VALKEY = REDIS.replace("redis://", "valkey://")
ROWS = "select 1 union all select 2"
LISTENER = socket.create_server(("127.0.0.1", 0))
SILENT = dict(zip(("host", "port"), LISTENER.getsockname(), strict=True))
BATCH = {"id": 0, "firstBatch": [{"n": 1}]}


def lite():
    return sqlite3.connect(":memory:")


def blob():
    connection = lite()
    connection.executescript("create table t (b); insert into t values (zeroblob(2))")
    return connection.blobopen("t", "b", 1)


def pg2():
    return psycopg2.connect(POSTGRES)


def executed(cursor):
    cursor.execute(ROWS)
    return cursor


async def psycopg_async_rows():
    return await (await psycopg.AsyncConnection.connect(POSTGRES)).execute(ROWS)


async def asyncpg_statement():
    return await (await asyncpg.connect(POSTGRES)).prepare(ROWS)


async def asyncpg_cursor():
    connection = await asyncpg.connect(POSTGRES)
    await connection.transaction().start()
    return await connection.cursor(ROWS)


def pymysql_connection():
    connection = pymysql.Connection(**SILENT, defer_connect=True)
    connection._sock = socket.create_connection(LISTENER.getsockname())
    return connection


def pymysql_rows():
    cursor = pymysql_connection().cursor()
    cursor._executed, cursor._rows = ROWS, [(1,)]
    return cursor


def mongo_rows(client, cursor):
    return cursor(client(**SILENT, connect=False).shop.orders, BATCH, None)


def alchemy():
    connection = sqlalchemy.create_engine("sqlite://").connect()
    connection.begin()
    return connection


def session():
    made = sqlalchemy.orm.Session(
        sqlalchemy.create_engine(f"postgresql+psycopg://{POSTGRES.partition('://')[2]}")
    )
    made.execute(sqlalchemy.text(ROWS))
    return made


def pinged(client):
    client.ping()
    return client


def subscribed():
    listener = redis.from_url(REDIS).pubsub()
    listener.subscribe("news")
    return listener


def in_a_transaction(connection):
    with connection:
        pass


USES = {
    "sqlite_commit": (lite, lambda c: c.commit()),
    "sqlite_with": (lite, in_a_transaction),
    "sqlite_dump": (lite, lambda c: list(c.iterdump())),
    "sqlite_fetch": (lambda: lite().execute(ROWS), lambda c: c.fetchall()),
    "sqlite_iteration": (lambda: lite().execute(ROWS), list),
    "sqlite_blob": (blob, lambda b: b[0]),
    "duckdb_fetch": (lambda: duckdb.connect().execute(ROWS), lambda c: c.fetchall()),
    "duckdb_begin": (duckdb.connect, lambda c: c.begin()),
    "duckdb_length": (lambda: duckdb.sql(ROWS), len),
    "psycopg2_fetch": (lambda: executed(pg2().cursor()), lambda c: c.fetchone()),
    "psycopg2_iteration": (lambda: executed(pg2().cursor("named")), list),
    "psycopg2_reset": (pg2, lambda c: c.reset()),
    "psycopg2_large_object": (lambda: pg2().lobject(mode="w"), lambda o: o.write("x")),
    "psycopg_fetch": (lambda: psycopg.connect(POSTGRES).execute(ROWS), lambda c: c.fetchall()),
    "psycopg_iteration": (lambda: psycopg.connect(POSTGRES).execute(ROWS), list),
    "psycopg_cancel": (lambda: psycopg.connect(POSTGRES), lambda c: c.cancel()),
    "psycopg_libpq": (lambda: psycopg.connect(POSTGRES), lambda c: c.pgconn.exec_(b"select 1")),
    "psycopg_async_fetch": (psycopg_async_rows, lambda c: c.fetchone()),
    "psycopg_pool_check": (
        lambda: psycopg_pool.ConnectionPool(POSTGRES, min_size=0, max_size=1, open=True),
        lambda pool: pool.check(),
    ),
    "asyncpg_statement": (asyncpg_statement, lambda s: s.fetch()),
    "asyncpg_cursor": (asyncpg_cursor, lambda c: c.fetchrow()),
    "asyncpg_listen": (lambda: asyncpg.connect(POSTGRES), lambda c: c.add_listener("news", print)),
    "pymysql_iteration": (pymysql_rows, list),
    "pymongo_batch": (
        lambda: mongo_rows(pymongo.MongoClient, pymongo.command_cursor.CommandCursor),
        next,
    ),
    "pymongo_async_batch": (
        lambda: mongo_rows(
            pymongo.AsyncMongoClient, pymongo.asynchronous.command_cursor.AsyncCommandCursor
        ),
        lambda c: c.to_list(),
    ),
    "redis_subscription": (subscribed, lambda listener: listener.get_message()),
    "redis_sentinel": (lambda: redis.Sentinel([]), lambda s: s.master_for("cache")),
    "valkey": (lambda: pinged(valkey.from_url(VALKEY)), lambda c: c.ping()),
    "valkey_async": (lambda: [valkey.asyncio.from_url(VALKEY)], lambda c: c[0].ping()),
    "sqlalchemy_commit": (alchemy, lambda c: c.commit()),
    "sqlalchemy_rows": (lambda: alchemy().exec_driver_sql(ROWS), list),
}
CLOSABLE = {
    "sqlite": lite,
    "sqlite_cursor": lambda: lite().execute(ROWS),
    "aiosqlite": lambda: aiosqlite.connect(":memory:"),
    "duckdb": duckdb.connect,
    "psycopg2": pg2,
    "psycopg2_cursor": lambda: executed(pg2().cursor("named")),
    "psycopg": lambda: psycopg.connect(POSTGRES),
    "psycopg_cursor": lambda: executed(psycopg.connect(POSTGRES).cursor("named")),
    "asyncpg": lambda: asyncpg.connect(POSTGRES),
    "asyncpg_pool": lambda: asyncpg.create_pool(POSTGRES, min_size=1),
    "pymysql": pymysql_connection,
    "pymongo": lambda: pymongo.MongoClient(**SILENT, connect=False),
    "redis": lambda: pinged(redis.from_url(REDIS)),
    "sqlalchemy": alchemy,
    "sqlalchemy_session": session,
}
LOCAL = {
    "sqlite": (lambda: lite().execute(ROWS), lambda c: c.description),
    "psycopg2": (pg2, lambda c: c.cursor().mogrify("select %s", [c.get_backend_pid()])),
    "psycopg": (lambda: psycopg.connect(POSTGRES), lambda c: c.info.dbname),
    "asyncpg": (asyncpg_statement, lambda s: s.get_query()),
    "sqlalchemy": (alchemy, lambda c: c.in_transaction()),
}


@pytest.fixture(scope="module")
def run():
    loop = asyncio.SelectorEventLoop()  # psycopg cannot use the default of Windows

    def run(function, *args):
        async def main():
            result = function(*args)
            return await result if inspect.isawaitable(result) else result

        return loop.run_until_complete(main())

    return run


@pytest.fixture(scope="class")
def opened(request, run):
    return run(request.param)


def each(table):
    return pytest.mark.parametrize(
        ("opened", "use"), table.values(), ids=table, indirect=["opened"], scope="class"
    )


@each(USES)
def test_caught(run, opened, use):
    run(use, opened)


@pytest.mark.medium
@each(USES)
def test_medium_may(run, opened, use):
    run(use, opened)


@each(LOCAL)
def test_reading_what_the_client_knows(run, opened, use):
    assert run(use, opened)


@pytest.mark.parametrize("opened", CLOSABLE.values(), ids=CLOSABLE, indirect=True)
def test_closing(run, opened):
    run(opened.close)


@pytest.mark.parametrize("cluster", [redis.asyncio.RedisCluster, valkey.asyncio.ValkeyCluster])
def test_caught_making_a_cluster_client_that_connects_later(cluster):
    cluster(**SILENT)
