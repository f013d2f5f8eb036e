import asyncio
import copy
import inspect
import math
import pickle
import time
from unittest import mock

import anyio
import freezegun
import pytest
import time_machine
import trio
import trio.testing
import uvloop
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
    "trio": lambda: trio.run(nap, trio.sleep),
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
    assert pickle.loads(pickle.dumps(time.sleep)) is copy.deepcopy(time.sleep) is time.sleep


@pytest.mark.parametrize(("seconds", "error"), [(-1, ValueError), ("1", TypeError)])
def test_bad_argument_gets_pythons_own_error(seconds, error):
    with pytest.raises(error):
        time.sleep(seconds)
