"""These run in a network namespace, where FAR is a second address of the loopback device."""

import asyncio
import os
import shutil
import subprocess

import gevent.subprocess
import pytest
import world
from platforms import uvloop

pytestmark = pytest.mark.medium

FAR, PORT = "198.18.0.1", world.PORT
world.servers[:] = [world.Server((FAR, PORT))]
URL = f"http://{FAR}:{PORT}/"
CURL = [shutil.which("curl"), "-s", URL]
LINE = " ".join(CURL)


@pytest.fixture(autouse=True)
def _no_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="module")
def download():
    with_own_server = world.Server((FAR, 0))
    return subprocess.check_output([*CURL[:2], f"http://{FAR}:{with_own_server.address[1]}/"])


async def finish(start):
    return await (await start).wait()


WAYS = {
    "run": lambda: subprocess.call(CURL),
    "iterator": lambda: subprocess.call(iter(CURL)),
    "spawned": lambda: subprocess.call(CURL, close_fds=False),
    "executable": lambda: subprocess.call(["other", *CURL[1:]], executable=CURL[0]),
    "shell": lambda: subprocess.call(f"cd / && {LINE} | cat", shell=True),
    "system": lambda: os.system(LINE),
    "posix_spawn": lambda: os.waitpid(os.posix_spawn(CURL[0], CURL, os.environ), 0)[1],
    "spawnv": lambda: os.spawnv(os.P_WAIT, CURL[0], CURL),
    "asyncio": lambda: asyncio.run(finish(asyncio.create_subprocess_exec(*CURL))),
    "uvloop": lambda: uvloop.run(finish(asyncio.create_subprocess_exec(*CURL))),
    "uvloop_shell": lambda: uvloop.run(finish(asyncio.create_subprocess_shell(LINE))),
    "gevent": lambda: gevent.subprocess.call(LINE, shell=True),
}


@pytest.mark.parametrize("way", WAYS)
def test_caught_however_it_starts(way):
    assert WAYS[way]() == 0


@pytest.mark.parametrize(
    "line",
    [
        f"git ls-remote {URL}r",
        f"timeout 5 ssh -F none -p {PORT} {FAR} true",
        f"psql -w -h {FAR} -p {PORT}",
        f"redis-cli -h {FAR} -p {PORT} ping",
    ],
    ids=["git", "ssh", "psql", "redis-cli"],
)
def test_caught_client(line):
    before = world.servers[0].hits
    subprocess.run(line, shell=True, stdin=subprocess.DEVNULL)
    assert world.servers[0].hits > before


def test_this_machine():
    near = f"http://localhost:{world.Server().address[1]}/"
    assert subprocess.check_output(["curl", "-s", "-e", URL, near]) == b"ok"


def test_a_proxy_on_this_machine():
    env = {**os.environ, "http_proxy": f"http://127.0.0.1:{world.Server().address[1]}"}
    assert subprocess.check_output(CURL, env=env) == b"ok"


def test_a_mention():
    line = f"echo {LINE} && git init -q . && git remote add origin {URL}"
    assert subprocess.call(line, shell=True) == 0


def test_a_stand_in(tmp_path):
    (tmp_path / "curl").write_text("#!/bin/sh\necho fake\n")
    (tmp_path / "curl").chmod(0o755)
    assert subprocess.check_output(["curl", URL], env={"PATH": str(tmp_path)}) == b"fake\n"


def test_a_wider_fixture(download):
    assert download == b"ok"
