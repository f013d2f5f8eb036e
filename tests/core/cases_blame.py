"""Who is to blame for a connection."""

import _thread
import asyncio
import contextlib
import contextvars
import gc
import logging.handlers
import multiprocessing.pool
import pickle
import queue
import socket
import threading
import unittest
from concurrent.futures import ThreadPoolExecutor

import anyio
import anyio.from_thread
import anyio.to_thread
import hypothesis
import hypothesis.strategies as st
import multiprocess.pool
import pytest
import trio
from platforms import WINDOWS, uvloop
from world import Server, dial

pytestmark = [pytest.mark.small, pytest.mark.filterwarnings("ignore")]

ELSEWHERE = Server().address
POOL = ThreadPoolExecutor(1)
POOL.submit(int).result()
THREAD_POOL = multiprocessing.pool.ThreadPool(1)
POOL_OF_MULTIPROCESS = multiprocess.pool.ThreadPool(1)
LOOPS = {"asyncio": asyncio.new_event_loop(), "uvloop": uvloop.new_event_loop()}
for loop in LOOPS.values():
    threading.Thread(target=loop.run_forever, daemon=True).start()
if not WINDOWS:
    trio.run(trio.to_thread.run_sync, int)


def dial_freely(*_):
    socket.create_connection(ELSEWHERE).close()


def quietly(*_):
    with contextlib.suppress(BaseException):
        dial()


async def quietly_async():
    quietly()


def joined(thread):
    thread.start()
    thread.join()


def low_level_thread():
    done = threading.Event()
    _thread.start_new_thread(lambda: (quietly(), done.set()), ())
    done.wait()


def done_callback():
    POOL.submit((go := threading.Event()).wait).add_done_callback(quietly)
    go.set()
    POOL.submit(int).result()


class Worker(threading.Thread):
    run = quietly


WAYS = {
    "swallowed": quietly,
    "empty_context": lambda: contextvars.Context().run(quietly),
    "thread": lambda: joined(threading.Thread(target=dial)),
    "thread_subclass": lambda: joined(Worker()),
    "thread_of_a_thread": lambda: joined(threading.Thread(target=lambda: joined(Worker()))),
    "timer": lambda: joined(threading.Timer(0, quietly)),
    "low_level_thread": low_level_thread,
    "old_executor": lambda: POOL.submit(dial).exception(),
    "old_executor_map": lambda: list(POOL.map(quietly, [1])),
    "old_thread_pool": lambda: THREAD_POOL.apply_async(func=quietly).get(),
    "old_thread_pool_callback": lambda: THREAD_POOL.apply_async(int, callback=quietly).get(),
    "old_executor_callback": done_callback,
    "old_pool_of_multiprocess": lambda: POOL_OF_MULTIPROCESS.map(quietly, [1]),
    "old_thread_pool_map": lambda: THREAD_POOL.map(quietly, [1]),
    "old_thread_pool_imap": lambda: list(THREAD_POOL.imap_unordered(quietly, [1])),
    "old_loop": lambda: asyncio.run_coroutine_threadsafe(
        quietly_async(), LOOPS["asyncio"]
    ).result(),
    "old_uvloop": lambda: asyncio.run_coroutine_threadsafe(
        quietly_async(), LOOPS["uvloop"]
    ).result(),
    "asyncio_worker": lambda: asyncio.run(asyncio.to_thread(quietly)),
    "anyio_worker": lambda: anyio.run(anyio.to_thread.run_sync, quietly),
    "old_trio_worker": lambda: trio.run(trio.to_thread.run_sync, quietly),
}


@pytest.mark.parametrize("way", WAYS)
def test_caught(way):
    WAYS[way]()


def test_caught_inside_pytest_raises():
    with pytest.raises(Exception):  # noqa: B017, PT011, PT012
        dial()
        raise ValueError


def test_caught_before_a_skip():
    quietly()
    pytest.skip("offline")


def test_caught_before_an_xfail():
    quietly()
    pytest.xfail("offline")


@pytest.mark.xfail
def test_caught_under_an_xfail_marker():
    dial()
    raise ValueError


def test_caught_in_a_finalizer(request):
    request.addfinalizer(dial)


def test_caught_after_marking_itself_large(request):
    request.applymarker(pytest.mark.large)
    dial()


@pytest.fixture
def swallows():
    quietly()


@pytest.fixture
def dials_afterwards():
    yield
    quietly()


def test_caught_in_a_fixture(swallows):
    pass


def test_caught_in_a_fixtures_teardown(dials_afterwards):
    pass


@hypothesis.settings(max_examples=2, deadline=None, database=None, phases=["generate"])
@hypothesis.given(st.integers())
def test_caught_under_hypothesis(number):
    quietly()


class TestCaughtInTearDown(unittest.TestCase):
    def tearDown(self):
        dial()

    def test_it(self):
        pass


class TestCaughtInUnittest(unittest.IsolatedAsyncioTestCase):
    async def test_async(self):
        await asyncio.create_task(quietly_async())

    def test_cleanup(self):
        self.addCleanup(dial)

    def test_subtest(self):
        with self.subTest(n=1):
            dial()

    def test_skip(self):
        quietly()
        self.skipTest("offline")

    @unittest.expectedFailure
    def test_expected_failure(self):
        dial()
        self.fail()


@pytest.fixture(scope="module")
def portal():
    with anyio.from_thread.start_blocking_portal() as portal:
        yield portal


def test_caught_through_an_old_portal(portal):
    portal.call(quietly_async)


@pytest.fixture(scope="module", params=["asyncio", "trio"])
def anyio_backend(request):
    return request.param


@pytest.fixture(scope="module")
async def shared_runner(anyio_backend):
    await anyio.to_thread.run_sync(dial_freely)
    yield
    dial_freely()


@pytest.mark.anyio
@pytest.mark.parametrize("way", ["itself", "child", "worker"])
async def test_caught_in_anyios_shared_runner(shared_runner, way):
    if way == "itself":
        quietly()
    elif way == "worker":
        await anyio.to_thread.run_sync(quietly)
    else:
        async with anyio.create_task_group() as group:
            group.start_soon(quietly_async)


@pytest.fixture(scope="module")
def loop_with_a_heartbeat():
    async def heartbeat():
        while True:
            answer = await asked.get()
            dial_freely()
            answer.set_result(None)

    async def start():
        return asyncio.create_task(heartbeat())

    asked = asyncio.Queue()
    with asyncio.Runner() as runner:
        task = runner.run(start())
        yield runner, asked
        task.cancel()


def test_task_of_a_wider_fixture(loop_with_a_heartbeat):
    runner, asked = loop_with_a_heartbeat

    async def main():
        asked.put_nowait(answer := asyncio.Future())
        await answer

    runner.run(main())


def test_caught_on_the_loop_of_a_wider_fixture(loop_with_a_heartbeat):
    loop_with_a_heartbeat[0].run(quietly_async())


def serve(requests):
    while True:
        done = requests.get()
        dial_freely()
        done.set()


def ask(requests):
    requests.put(done := threading.Event())
    assert done.wait(10)


BACKGROUND, LEFTOVER, LEFTOVER_JOB = queue.Queue(), queue.Queue(), queue.Queue()
threading.Thread(target=serve, args=(BACKGROUND,), daemon=True).start()


class Garbage:
    __del__ = dial_freely


def test_thread_that_no_test_started():
    ask(BACKGROUND)


def test_leaves_things_behind():
    threading.Thread(target=serve, args=(LEFTOVER,), daemon=True).start()
    THREAD_POOL.apply_async(serve, (LEFTOVER_JOB,))
    gc.disable()
    garbage = Garbage()
    garbage.cycle = garbage


def test_leftovers_of_an_earlier_test():
    ask(LEFTOVER)
    ask(LEFTOVER_JOB)
    gc.enable()
    gc.collect()


@pytest.fixture(scope="module", params=[1, 2])
def wide(request):
    dial_freely()
    yield lambda: request.addfinalizer(dial_freely)
    dial_freely()


@pytest.fixture(scope="class")
def wide_without_a_class():
    yield dial_freely()
    dial_freely()


class TestWideScopes(unittest.TestCase):
    setUpClass = tearDownClass = classmethod(dial_freely)

    def test_it(self):
        pass


def test_wide_fixture_asked_for_in_the_body(request):
    request.getfixturevalue("wide_without_a_class")


def test_wide_fixture_with_a_late_finalizer(wide, monkeypatch):
    wide()


@pytest.fixture(scope="module")
def applications_log():
    handler = logging.handlers.RotatingFileHandler("app.log", maxBytes=10, backupCount=1)
    (logger := logging.Logger("app")).addHandler(handler)
    yield logger
    handler.close()


def test_a_log_handler_that_the_test_did_not_make(applications_log):
    for _ in range(2):
        applications_log.warning("long enough to rotate")


def test_caught_in_its_own_code_that_such_a_handler_calls(applications_log):
    class Lazy:
        def __str__(self):
            return str(socket.getaddrinfo("localhost", 1))

    applications_log.warning("%s", Lazy())


def test_caught_in_a_log_handler_that_it_made():
    class Connects(logging.Handler):
        def emit(self, record):
            socket.getaddrinfo("localhost", 1)

    Connects().handle(logging.makeLogRecord({}))


def test_the_contexts_values_can_be_pickled():
    assert pickle.dumps(list(contextvars.copy_context().values()))
