"""The probes."""

import sys
import threading
from typing import Any

from pytest_hermetic import AuditProbe, CallProbe, Exemption, LibraryProbes, Origin
from pytest_hermetic_sleep._port import Sleep, SleepBlockerPort, seconds_of

_POOLS = ("anyio", "concurrent.futures", "multiprocess.pool", "multiprocessing.pool")


def _sleep(function: str, seconds: Any) -> Sleep | None:
    duration = seconds_of(seconds)
    return None if duration is None else Sleep(function, duration)


def _time_sleep(seconds: object = 0, *, ref: object = None) -> Sleep | None:
    """Takes gevent's and eventlet's arguments too, since their patches put `sleep` in `time`."""
    return _sleep("time.sleep", seconds)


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
    """The callers end at the user's code, so they reach a thread's start only if there is none."""
    if origin.callers[-1:] != ("threading:Thread._bootstrap",):
        return False
    is_librarys_sleep = bool(Origin(origin.callers[:1]).library)
    is_a_job = any(origin.passes_through(pool) for pool in _POOLS)
    return is_librarys_sleep and not is_a_job and threading.current_thread().daemon


TRIO = (CallProbe("trio._timeouts:sleep_until", _trio_sleep),)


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
                *(
                    f"gevent.threadpool:ThreadPool.{name}"
                    for name in ("join", "_set_size", "_adjust")
                ),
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
        LibraryProbes("gevent eventlet", "pytest_hermetic_sleep._green:PROBES"),
    )
