import asyncio
import contextlib
import ctypes.util
import multiprocessing
import multiprocessing.pool
import os
import platform
import subprocess
import uuid
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import anyio
import joblib
import multiprocess
import psutil
import pytest
import trio
from platforms import WINDOWS, shell_line, skip_on_windows, uvloop
from store import early
from world import DIR, NOTE

pytestmark = pytest.mark.small

if WINDOWS:
    TOUCH = [os.environ["COMSPEC"], "/c", "copy", "/y", str(NOTE), str(DIR / "child-ran")]
else:
    TOUCH = ["/bin/sh", "-c", f": > {DIR}/child-ran"]
LINE = shell_line(TOUCH)


def fork():
    pid = os.fork()
    if pid == 0:
        os._exit(0)
    os.waitpid(pid, 0)


def start(method):
    process = multiprocessing.get_context(method).Process(target=int)
    process.start()
    process.join()


async def child():
    await (await asyncio.create_subprocess_exec(*TOUCH)).wait()


async def shell():
    await (await asyncio.create_subprocess_shell(LINE)).wait()


CAUGHT = {
    "run": lambda: subprocess.run(TOUCH),
    "iterator": lambda: subprocess.run(iter(TOUCH), check=True),
    "shell": lambda: subprocess.getoutput(LINE),
    "through_posix_spawn": lambda: subprocess.run(TOUCH, close_fds=False),
    "system": lambda: early.system(LINE),
    "popen": lambda: os.popen(LINE).close(),
    "spawnlp": lambda: os.spawnlp(os.P_WAIT, "sh", *TOUCH),
    "spawnv": lambda: os.spawnv(os.P_WAIT, TOUCH[0], TOUCH),
    "posix_spawn": lambda: os.waitpid(os.posix_spawn(TOUCH[0], TOUCH, {}), 0),
    "exec": lambda: os.execl("/no/such/program", "x"),
    "fork": fork,
    "multiprocessing_fork": lambda: start("fork"),
    "multiprocessing_spawn": lambda: start("spawn"),
    "multiprocessing_forkserver": lambda: start("forkserver"),
    "asyncio": lambda: asyncio.run(child()),
    "uvloop": lambda: uvloop.run(child()),
    "uvloop_shell": lambda: uvloop.run(shell()),
    "anyio": lambda: anyio.run(anyio.run_process, TOUCH),
    "own_uname": lambda: subprocess.run("ver" if WINDOWS else ["uname", "-p"], shell=WINDOWS),
    "psutil": lambda: psutil.Popen(TOUCH).wait(),
    "trio": lambda: trio.run(trio.run_process, TOUCH),
}


@pytest.mark.parametrize("method", ["forkserver", "spawn"])
def test_resource_tracker(method):
    """It comes first, because any process would start the tracker."""
    with multiprocessing.get_context(method).Lock() as held:
        assert held


@pytest.mark.parametrize("name", CAUGHT)
def test_caught(name):
    with contextlib.suppress(FileNotFoundError):
        CAUGHT[name]()


@pytest.fixture(scope="module")
def old_pools():
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as executor, context.Pool(1) as pool:
        executor.submit(int).result()
        yield executor, pool


def test_caught_giving_a_job_to_an_old_executor(old_pools):
    old_pools[0].submit(int).result()


def test_caught_giving_a_job_to_an_old_pool(old_pools):
    old_pools[1].map(abs, [1])


FACTS = {
    "platform": lambda: platform.platform() and platform.architecture(),
    "uuid": lambda: uuid._get_command_stdout("uname"),  # getnode() may get by without a program
    "shared_library": lambda: ctypes.util.find_library("no-such-library") is None,
    "cores": lambda: joblib.cpu_count(only_physical_cores=True),
}


@pytest.mark.parametrize("name", FACTS)
def test_fact_about_the_machine(name):
    if name == "uuid":
        skip_on_windows("it runs no program there")
    assert FACTS[name]()


@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_caught_in_a_copy_of_multiprocessing(method):
    child = multiprocess.get_context(method).Process(target=subprocess.call, args=[TOUCH])
    child.start()
    child.join()


def test_caught_at_the_function_that_they_all_call():
    skip_on_windows("that function is _winapi.CreateProcess there")
    util = pytest.importorskip("multiprocess.util")
    os.waitpid(util.spawnv_passfds(os.fsencode(TOUCH[0]), TOUCH, []), 0)


@pytest.mark.skipif(not WINDOWS, reason="needs Windows")
def test_caught_at_the_function_that_they_all_call_on_windows():
    import _winapi

    process, *_ = _winapi.CreateProcess(None, LINE, None, None, False, 0, None, None, None)
    _winapi.WaitForSingleObject(process, _winapi.INFINITE)


def test_thread_pool():
    with multiprocessing.pool.ThreadPool(1) as pool:
        assert pool.map(abs, [-1]) == [1]


def test_process_that_is_never_started():
    assert not multiprocessing.Process(target=int).is_alive()


def test_mocked_popen():
    with mock.patch("subprocess.Popen", autospec=True) as popen:
        subprocess.call(TOUCH)
    assert popen.called
