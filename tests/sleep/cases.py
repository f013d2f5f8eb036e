import asyncio
import copy
import inspect
import math
import pickle
import threading
import time
from unittest import mock

import anyio
import freezegun
import pytest
import time_machine
import trio
import trio.testing
from platforms import uvloop
from store import early

pytestmark = pytest.mark.small


async def nap(sleep, seconds=0.001):
    await sleep(seconds)


CAUGHT = {
    "time": lambda: time.sleep(0.001),
    "bound_in_conftest": lambda: early.sleep(0.001),
    "default_argument": early.retry,
    "asyncio": lambda: asyncio.run(asyncio.sleep(delay=0.001)),
    "uvloop": lambda: uvloop.run(nap(asyncio.sleep)),
    "anyio": lambda: anyio.run(nap, anyio.sleep),
    # trio waits for a deadline, and on a busy machine a near one has passed before the wait begins.
    "trio": lambda: trio.run(nap, trio.sleep, 0.2),
    "frozen": freezegun.freeze_time("2020-01-01")(lambda: time.sleep(0.001)),
    "travelling": time_machine.travel(0)(lambda: time.sleep(0.001)),
}


@pytest.mark.parametrize("name", CAUGHT)
def test_caught(name):
    CAUGHT[name]()


def test_caught_after_a_mock_is_removed():
    with mock.patch("time.sleep"):
        time.sleep(60)
    time.sleep(0.001)


def test_caught_through_a_spy():
    with mock.patch("time.sleep", wraps=time.sleep):
        time.sleep(0.001)


def test_yielding():
    time.sleep(0)
    asyncio.run(asyncio.sleep(0))


def test_yielding_in_trio():
    trio.run(trio.sleep, 0)


def test_waiting_to_be_cancelled():
    async def main():
        task = asyncio.create_task(asyncio.sleep(math.inf))
        await asyncio.sleep(0)
        assert task.cancel()

    asyncio.run(main())


def test_virtual_trio_clock():
    trio.run(trio.sleep, 60, clock=trio.testing.MockClock(autojump_threshold=0))


def test_virtual_asyncio_clock():
    class HastyLoop(asyncio.SelectorEventLoop):
        now = 0

        def time(self):
            self.now += 100
            return self.now

    with asyncio.Runner(loop_factory=HastyLoop) as runner:
        runner.run(asyncio.sleep(60))


def test_mocked_asyncio_sleep_can_be_awaited():
    with mock.patch("asyncio.sleep") as sleep:
        asyncio.run(nap(asyncio.sleep, 60))
    sleep.assert_awaited_once_with(60)


def test_autospec():
    with mock.patch("time.sleep", autospec=True) as sleep:
        time.sleep(60)
    sleep.assert_called_once_with(60)


def test_wrapper_passes_for_the_builtin():
    class Clock:
        pause = time.sleep

    assert Clock().pause(0) is None
    assert inspect.isbuiltin(time.sleep)
    assert (time.sleep.__name__, time.sleep.__module__) == ("sleep", "time")
    assert repr(time.sleep) == "<built-in function sleep>"
    assert pickle.dumps(time.sleep, 0).startswith(b"ctime\nsleep\n")
    assert pickle.loads(pickle.dumps(time.sleep)) is copy.deepcopy(time.sleep) is time.sleep


@pytest.mark.parametrize(("seconds", "error"), [(-1, ValueError), ("1", TypeError)])
def test_bad_argument_gets_pythons_own_error(seconds, error):
    with pytest.raises(error):
        time.sleep(seconds)


async def beside_a_heartbeat(work):
    async def heartbeat():
        while True:
            await asyncio.sleep(60)

    task = asyncio.create_task(heartbeat())
    await asyncio.sleep(0)
    await work()
    assert task.cancel()


async def compute():
    end = time.process_time() + 0.3
    while time.process_time() < end:
        await asyncio.sleep(0)


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run], ids=["asyncio", "uvloop"])
@pytest.mark.parametrize(
    "work", [lambda: asyncio.sleep(0), lambda: asyncio.to_thread(int), compute]
)
def test_a_heartbeat_that_is_cancelled_first(run, work):
    run(beside_a_heartbeat(work))


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run], ids=["asyncio", "uvloop"])
def test_caught_beside_a_heartbeat(run):
    run(beside_a_heartbeat(lambda: asyncio.sleep(0.002)))


@pytest.mark.parametrize("run", [asyncio.run, uvloop.run], ids=["asyncio", "uvloop"])
def test_a_heartbeat_beside_a_task_that_is_kept_from_running(run):
    async def held_up():
        threading.Event().wait(0.26)
        await asyncio.sleep(0)
        await asyncio.sleep(0)

    run(beside_a_heartbeat(held_up))


def test_caught_when_a_timeout_cuts_it_short():
    async def main():
        await asyncio.wait([asyncio.create_task(asyncio.sleep(60))], timeout=0.1)

    asyncio.run(main())


def test_caught_in_a_task_long_before_it_ends(request):
    async def main():
        await asyncio.gather(asyncio.sleep(seconds), asyncio.sleep(0))

    seconds = 3600 if request.config.getoption("hermetic") == "strict" else 0.6
    asyncio.run(main())


@pytest.mark.parametrize("options", [{"real_asyncio": True}, {"tick": True}], ids=str)
@pytest.mark.parametrize("alone", [True, False])
def test_caught_on_a_real_clock_under_freezegun(options, alone):
    async def main():
        with freezegun.freeze_time("2020-01-01", **options):
            await (asyncio.sleep(0.02) if alone else asyncio.gather(asyncio.sleep(0.02)))

    asyncio.run(main())


def test_a_clock_that_is_moved_by_hand():
    async def main():
        with freezegun.freeze_time("2020-01-01") as clock:
            task = asyncio.create_task(asyncio.sleep(3600))
            await asyncio.sleep(0)
            clock.tick(3601)
            await task

    asyncio.run(main())
