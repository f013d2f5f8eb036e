"""An address is read as its driver reads it."""

import asyncio
import errno
import os
import random
import socket
import subprocess
import sys
import time

import asyncpg
import pytest
import redis.connection

from pytest_hermetic_drivers import destination_in, postgres_connectors
from pytest_hermetic_workers._supervisor.listeners import Listeners

pytestmark = pytest.mark.medium

LOGINS = ["", "me@", ":secret@", "me:p%40ss@", "me:p@ss@", "me:a:b@"]
HOSTS = ["", "localhost", "db.invalid", "127.0.0.2", "[::1]"]
PORTS = ["", ":1", ":6000"]


@pytest.mark.small
def test_a_redis_url_means_what_it_does_to_redis_py():
    choose = random.Random(0).choice
    for _ in range(500):
        url = f"redis://{choose(LOGINS)}{choose(HOSTS)}{choose(PORTS)}{choose(['', '/', '/3'])}"
        url += choose(["", "?db=4", "?port=7", "?db=4&db=5", "?host=other.invalid", "#part"])
        theirs = redis.connection.parse_url(url)
        ours = destination_in(url)
        assert ours.servers == ((theirs.get("host", ""), int(theirs.get("port", 6379))),), url
        assert ours.database == str(theirs.get("db", "")), url


def test_asyncpgs_arguments_mean_what_they_do_to_asyncpg(monkeypatch):
    class Reached(Exception):
        pass

    async def connect_to(*, addr, params, **_):
        raise Reached(addr, params.database)

    async def where(dsn, given):
        with pytest.raises(Reached) as caught:
            await asyncpg.connect(dsn, **given, ssl=False, password="x")
        return caught.value.args

    monkeypatch.setattr(asyncpg.connect_utils, "_connect_addr", connect_to)
    read = next(row.read for row in postgres_connectors() if row.library == "asyncpg")
    chance = random.Random(0)
    choose = chance.choice
    for _ in range(500):
        host = choose(HOSTS)
        dsn = f"postgresql://{choose(LOGINS[:4])}{host}{choose(PORTS) if host else ''}"
        dsn += choose(["", "/one"]) + choose(["", "?port=7", "?host=q.invalid", "?dbname=two"])
        keywords = {"host": "k.invalid", "port": 8, "database": "three"}
        given = dict(chance.sample(sorted(keywords.items()), chance.randrange(4)))
        environ = {"PGUSER": "me", "PGHOST": choose(["e.invalid", "e.invalid:10"])}
        environ |= choose([{}, {"PGPORT": "9"}, {"PGDATABASE": "four"}])
        for name in ("PGPORT", "PGDATABASE", "PGSERVICE"):
            monkeypatch.delenv(name, raising=False)
        for name, value in environ.items():
            monkeypatch.setenv(name, value)
        ours = read((dsn,), given, environ)
        theirs = asyncio.run(where(dsn, given))
        assert (ours.servers[0], ours.database) == theirs, (dsn, given, environ)


@pytest.mark.not_on_windows("Windows has no Unix sockets")
def test_a_socket_that_was_there_before_is_not_the_runs_when_its_file_is_touched(tmp_path):
    def listening(name):
        server = socket.socket(socket.AF_UNIX)
        server.bind(str(tmp_path / name))
        server.listen()
        return server

    run = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
    with run, listening("old"):
        listeners = Listeners(run.pid)
        os.utime(tmp_path / "old", (time.time() + 1, time.time() + 1))
        with listening("new"):
            owners = [listeners.owner("redis", str(tmp_path / e), 0) for e in ("old", "new", "no")]
        run.communicate(b"\n")
    assert owners == ["other", "run", "nobody"]


def test_a_closed_port_is_nobodys_although_windows_is_slow_to_refuse(monkeypatch):
    def refuse_after_two_seconds(address, timeout):
        raise ConnectionRefusedError(errno.ECONNREFUSED, "") if timeout > 2.1 else TimeoutError

    monkeypatch.setattr(socket, "create_connection", refuse_after_two_seconds)
    assert Listeners(os.getpid()).owner("redis", "127.0.0.1", 1) == "nobody"
