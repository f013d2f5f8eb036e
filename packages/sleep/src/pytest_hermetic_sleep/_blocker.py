"""A small test may not wait on the real clock. This module has the rule, its error and probes."""

import sys
import threading
from collections.abc import Callable
from typing import Any

from pytest_hermetic import (
    Action,
    AuditProbe,
    Blocker,
    CallProbe,
    Exemption,
    HermeticityViolationError,
    LibraryProbes,
    Origin,
)

__tracebackhide__ = True


def seconds_of(given: Any) -> float | None:
    """Return None for no wait, and for an endless one, by which a task waits to be cancelled."""
    try:
        duration = float(given) if not isinstance(given, str | bytes) else 0
    except (TypeError, ValueError, OverflowError):
        return None
    return duration if 0 < duration < float("inf") else None


class Sleep(Action):
    def __init__(self, function: str, duration: float) -> None:
        self.function = function
        self.duration = duration
        self.repeat_key = function, duration

    def __str__(self) -> str:
        return f"sleep for {self.duration:g} s with {self.function}"


class SleepViolationError(HermeticityViolationError):
    """A test waited on the real clock. `duration` is in seconds."""

    kind = "sleeping"
    remedies = (
        "Wait for the event itself, with threading.Event, asyncio.Event or a future.",
        "Pass the code a fake sleep function, or replace it with monkeypatch.",
    )
    documentation = "pytest --hermetic-explain sleep"

    function: str
    duration: float


class SleepBlockerPort(Blocker):
    """A small test may not sleep. `sleep(0)` only yields, so it is allowed."""

    name = "sleep"
    error = SleepViolationError

    def allows(self, action: Sleep, size: object) -> bool:
        return action.duration <= 0

    def check_sleep_allowed(self, function: str, duration: float) -> bool:
        """Say whether the active test may sleep."""
        return self.check(Sleep(function, duration))

    def on_violation(self, function: str, duration: float, test_nodeid: str) -> None:
        """Raise in strict mode; add to `warnings` in warn mode."""
        self.report(Sleep(function, duration), test_nodeid)


_POOLS = ("anyio", "concurrent.futures", "multiprocess.pool", "multiprocessing.pool")


def _sleep(function: str, seconds: Any) -> Sleep | None:
    duration = seconds_of(seconds)
    return None if duration is None else Sleep(function, duration)


def _time_sleep(seconds: object = 0, *, ref: object = None) -> Sleep | None:
    """Takes gevent's and eventlet's arguments too, since their patches put `sleep` in `time`."""
    return _sleep("time.sleep", seconds)


def _green_sleep(function: str) -> Callable[..., Sleep | None]:
    def read(seconds: object = 0, ref: object = True) -> Sleep | None:
        return _sleep(function, seconds) if isinstance(seconds, int | float) else None

    return read


def _trio_sleep(deadline: float) -> Sleep | None:
    trio = sys.modules["trio"]
    try:
        clock = trio.lowlevel.current_clock()
    except RuntimeError:
        return None
    if type(clock).__name__ != "SystemClock":
        return None
    return _sleep("trio.sleep", round(deadline - clock.current_time(), 4))


def _is_librarys_own_daemon(action: Sleep, origin: Origin) -> bool:
    """`callers` stops at the user's code. If it reaches the thread's start, there is none."""
    if origin.callers[-1:] != ("threading:Thread._bootstrap",):
        return False
    is_librarys_sleep = bool(Origin(origin.callers[:1]).library)
    is_a_job = any(origin.passes_through(pool) for pool in _POOLS)
    return is_librarys_sleep and not is_a_job and threading.current_thread().daemon


TRIO = (CallProbe("trio._timeouts:sleep_until", _trio_sleep),)
GREEN = (
    CallProbe("gevent.hub:sleep", _green_sleep("gevent.sleep")),
    CallProbe("eventlet.greenthread:sleep", _green_sleep("eventlet.sleep")),
)


class SleepPatchingBlocker(SleepBlockerPort):
    """Sees `time.sleep`, and the sleeps of asyncio, anyio and trio on a real clock."""

    exemptions = (
        Exemption(
            "a library's own daemon thread waits for its next turn", when=_is_librarys_own_daemon
        ),
        Exemption(
            "a green library polls for what it waits on",
            (
                "gevent.subprocess:Popen._internal_poll",
                "gevent.threadpool:ThreadPool.join",
                "gevent.threadpool:ThreadPool._set_size",
                "gevent.threadpool:ThreadPool._adjust",
                "eventlet.green.subprocess:Popen.wait",
                "eventlet.green.os:waitpid",
            ),
        ),
    )
    probes = (
        CallProbe("time:sleep", _time_sleep),
        AuditProbe("time.sleep", _time_sleep),
        LibraryProbes("asyncio", "pytest_hermetic_sleep._asyncio:PROBES"),
        LibraryProbes("trio", f"{__name__}:TRIO"),
        LibraryProbes("gevent eventlet", f"{__name__}:GREEN"),
    )
