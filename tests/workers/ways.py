"""The ways to a server, as source for an inner test. `PG` and `REDIS` are a developer's URLs."""

import os

CLIENTS = """
import asyncio, os, subprocess, sys, threading, multiprocessing
from contextlib import closing
from importlib import import_module
from urllib.parse import urlsplit
import asyncpg, pg8000.dbapi, pg8000.native, psycopg, psycopg2, psycopg2.pool, psycopg_pool
import redis, redis.asyncio

PG, REDIS = os.environ["DEVELOPERS_POSTGRES"], os.environ["DEVELOPERS_REDIS"]
at, redis_at = urlsplit(PG), urlsplit(REDIS)
PARTS = {"host": at.hostname, "port": at.port, "user": at.username, "password": at.password}
NAME = at.path[1:]
SQL = "DROP TABLE IF EXISTS users; CREATE TABLE made ()"

def on(connection):
    with closing(connection):
        connection.cursor().execute(SQL)
        connection.commit()

def awaited(function):
    def run():  # psycopg cannot use the loop that Windows has by default.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(function())
    return run

async def async_psycopg():
    async with await psycopg.AsyncConnection.connect(PG) as connection:
        await connection.execute(SQL)

async def with_asyncpg(*args, **parts):
    connection = await asyncpg.connect(*args, **parts)
    await connection.execute(SQL)
    await connection.close()

async def asyncpg_pool():
    async with asyncpg.create_pool(PG, min_size=1) as pool:
        await pool.execute(SQL)

async def async_engine():
    from sqlalchemy.ext.asyncio import create_async_engine
    engine = create_async_engine(PG.replace("://", "+asyncpg://"))
    async with engine.begin() as connection:
        for statement in SQL.split(";"):
            await connection.exec_driver_sql(statement)
    await engine.dispose()

def from_variables():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {**PARTS, "database": NAME}.items():
            patch.setenv(f"PG{name.upper()}", str(value))
        on(psycopg2.connect(""))

def libpq():
    connection = psycopg.pq.PGconn.connect(PG.encode())
    assert connection.exec_(SQL.encode()).status == psycopg.pq.ExecStatus.COMMAND_OK
    connection.finish()

def replication():
    factory = import_module("psycopg2.extras").LogicalReplicationConnection
    on(psycopg2.connect(PG, connection_factory=factory))

def child(code, *options, **how):
    result = subprocess.run([sys.executable, *options, "-c", code], capture_output=True, **how)
    assert not result.returncode, result.stderr.decode()

DESTROY = f"import psycopg; psycopg.connect({PG!r}, autocommit=True).execute({SQL!r})"
BARE = {name: os.environ[name] for name in os.environ.keys() & {"SYSTEMROOT"}}
NESTED = f"import subprocess as s, sys; s.run([sys.executable, '-c', {DESTROY!r}], env={BARE}, "

def in_a_pool(method):
    with multiprocessing.get_context(method).Pool(1) as pool:
        pool.apply(exec, (DESTROY,))

POSTGRES_WAYS = {
    "psycopg": lambda: on(psycopg.connect(PG)),
    "psycopg_parts": lambda: on(psycopg.connect(**PARTS, dbname=NAME)),
    "psycopg_async": awaited(async_psycopg),
    "libpq": libpq,
    "psycopg2": lambda: on(psycopg2.connect(PG)),
    "psycopg2_pool": lambda: on(psycopg2.pool.SimpleConnectionPool(1, 1, PG).getconn()),
    "variables": from_variables,
    "asyncpg": awaited(lambda: with_asyncpg(PG)),
    "asyncpg_parts": awaited(lambda: with_asyncpg(**PARTS, database=NAME)),
    "asyncpg_pool": awaited(asyncpg_pool),
    "async_engine": awaited(async_engine),
    "pg8000": lambda: on(pg8000.dbapi.connect(**PARTS, database=NAME)),
    "child": lambda: child(DESTROY),
    "child_with_no_variables": lambda: child(DESTROY, "-I", env=BARE),
    "child_with_our_descriptors": lambda: child(DESTROY, close_fds=False),
    "replication": replication,
    "grandchild": lambda: child(NESTED + "check=True)"),
    "spawn": lambda: in_a_pool("spawn"),
}
if hasattr(os, "fork"):
    POSTGRES_WAYS["fork"] = lambda: in_a_pool("fork")

def flush(client):
    with client:
        client.flushall()
        client.set("made", 1)

async def flush_async(client):
    async with client:
        await client.flushall()
        await client.set("made", 1)

REDIS_WAYS = {
    "redis": lambda: flush(redis.Redis(redis_at.hostname, redis_at.port)),
    "redis_async": awaited(lambda: flush_async(redis.asyncio.from_url(REDIS))),
    "valkey": lambda: flush(import_module("valkey").from_url(REDIS)),
    "valkey_async": awaited(lambda: flush_async(import_module("valkey.asyncio").from_url(REDIS))),
    "child": lambda: child(
        f"import redis; c = redis.from_url({REDIS!r}); c.flushall(); c.set('made', 1)"
    ),
}
"""
WAYS = 18 + hasattr(os, "fork") + 5
