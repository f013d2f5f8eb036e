"""A call of `asyncio.sleep` is a violation only if the test spends real time on it.

That is often not known when it begins: a heartbeat may be cancelled first, or the test may move the
clock by hand. So the verdict waits until the sleep ends, or the loop is found doing nothing else.
"""

import sys
import time
from collections.abc import Callable
from math import inf
from operator import attrgetter
from threading import main_thread
from typing import Any

from pytest_hermetic import CallProbe, ResultProbe
from pytest_hermetic_sleep._blocker import Sleep, seconds_of

__tracebackhide__ = True

_WINDOW = 0.25
"""The seconds for which a process may be idle before a longer sleep is taken for the cause."""
_IDLE_SHARE = 0.1
_RESOLUTION = 0.016
_LATE = 0.05


class _Stopwatch:
    # freezegun replaces a clock wherever a module holds it, but does not look in a class.
    _wall = time.perf_counter
    _cpu = time.process_time

    def __init__(self) -> None:
        self._wall_at_start = _Stopwatch._wall()
        self._cpu_at_start = _Stopwatch._cpu()

    def seconds(self) -> float:
        return _Stopwatch._wall() - self._wall_at_start

    def was_idle(self, share: float = _IDLE_SHARE) -> bool:
        return _Stopwatch._cpu() - self._cpu_at_start < share * self.seconds()


class _PendingSleep(Sleep):
    def __init__(self, duration: float, loop: Any, *, may_read_clock: bool) -> None:
        super().__init__("asyncio.sleep", duration)
        self.repeat_key = None
        self._loop = loop
        self._may_read_clock = may_read_clock

    def postpone(self, decide: Callable[[], None]) -> Callable[[], None] | None:
        tasks = sys.modules["asyncio.tasks"]
        self._task = tasks.current_task(self._loop)
        self._decide = decide
        has_callbacks = getattr(self._loop, "_ready", ())
        is_alone = tasks.all_tasks(self._loop) == {self._task} and not has_callbacks
        if is_alone and getattr(self._loop, "_thread_id", None) == main_thread().ident:
            return None  # Only the clock can end it.
        self._stopwatch = _Stopwatch()
        self._timer = None
        self._decided = False
        timers = getattr(self._loop, "_scheduled", ())
        self._deadline = min((each.when() for each in timers if not each.cancelled()), default=inf)
        self._look_later()
        return self._ended

    def _look_later(self) -> None:
        # Never near the end, where the sleep's own timer could meet a future that has failed.
        if self._may_read_clock and self._stopwatch.seconds() + 2 * _WINDOW < self.duration:
            self._timer = self._loop.call_later(_WINDOW, self._look, _Stopwatch())

    def _look(self, window: _Stopwatch) -> None:
        waiter = getattr(self._task, "_fut_waiter", None)
        if waiter is None or waiter.done():
            return
        # A process that is blocked, or kept waiting by a busy machine, uses no CPU either. But then
        # this call is late, or another task is ready to run.
        is_on_time = -_RESOLUTION < window.seconds() - _WINDOW < _LATE
        tasks = sys.modules["asyncio.tasks"].all_tasks(self._loop)
        is_all_waiting = all(getattr(each, "_fut_waiter", True) is not None for each in tasks)
        if not (window.was_idle() and is_on_time and is_all_waiting):
            self._look_later()
            return
        self._decided = True
        try:
            self._decide()
        except Exception as error:
            waiter.set_exception(error)

    def _ended(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        ending = sys.exception()
        if self._decided or isinstance(ending, GeneratorExit):
            return
        is_cancelled = isinstance(ending, sys.modules["asyncio.exceptions"].CancelledError)
        if not is_cancelled or (self._has_met_a_timeout() and self._stopwatch.was_idle(0.5)):
            self._decide()

    def _has_met_a_timeout(self) -> bool:
        return self._may_read_clock and self._deadline <= self._loop.time() + 0.001


def _read(delay: object, result: object = None) -> Sleep | None:
    loop = sys.modules["asyncio.events"]._get_running_loop()
    duration = seconds_of(delay)
    if duration is None or loop is None:
        return None
    clock = getattr(loop.time, "__module__", None) or ""
    if clock.startswith(("uvloop", "freezegun")):  # freezegun's `real_asyncio` keeps a real one
        return _PendingSleep(duration, loop, may_read_clock=True)
    if not clock.startswith("asyncio."):
        return None
    monotonic = sys.modules["asyncio.base_events"].time.monotonic
    if getattr(monotonic, "__module__", None) == "time":
        return _PendingSleep(duration, loop, may_read_clock=True)
    frozen = getattr(sys.modules.get("freezegun.api"), "freeze_factories", ())
    if frozen and type(frozen[-1]).__name__.startswith("Ticking"):
        return _PendingSleep(duration, loop, may_read_clock=False)
    return None


def _look_for_private_names(_: object, loop: object) -> None:
    """If asyncio has dropped one, this raises a notice, and a sleep is judged at its end."""
    attrgetter("_ready", "_scheduled", "_thread_id")(loop)
    attrgetter("Task._fut_waiter")(sys.modules["asyncio.tasks"])


PROBES = (
    CallProbe("asyncio.tasks:sleep", _read),
    ResultProbe("asyncio.base_events:BaseEventLoop.__init__", _look_for_private_names),
)
