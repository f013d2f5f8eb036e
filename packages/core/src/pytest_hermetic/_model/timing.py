"""The stopwatches that hold a test to its time limit.

Only a test's own code counts, so a timer is started and stopped several times for one test.
"""

import time
from abc import ABC, abstractmethod


class TestTimer(ABC):
    """A stopwatch. It adds up the spans from `start` to `stop`, until `reset`."""

    __test__ = False

    def __init__(self) -> None:
        self._started: float | None = None
        self._total = 0.0

    @abstractmethod
    def now(self) -> float:
        """Read the clock, in seconds."""

    def start(self) -> None:
        """Begin a span."""
        if self._started is not None:
            raise RuntimeError("the timer is already running")
        self._started = self.now()

    def stop(self) -> None:
        """End the span."""
        if self._started is None:
            raise RuntimeError("the timer is not running")
        span = self.now() - self._started
        self._total += span
        self._started = None

    def duration(self) -> float:
        """Return the seconds measured so far."""
        total = self._total
        started = self._started  # It is read once, since another thread may stop the timer.
        return total + (0.0 if started is None else self.now() - started)

    def reset(self) -> None:
        """Stop, and go back to zero."""
        self._started = None
        self._total = 0.0


class WallTimer(TestTimer):
    """Measures real time, whatever freezegun or time-machine do to the clocks."""

    # freezegun swaps every module-level reference to a clock, but does not look inside classes.
    _clock = staticmethod(time.perf_counter)

    def now(self) -> float:
        return self._clock()


class FakeTimer(TestTimer):
    """A timer whose clock moves only when told to."""

    _now = 0.0

    def now(self) -> float:
        return self._now

    def advance(self, seconds: float) -> None:
        """Move the clock forward."""
        if seconds < 0:
            raise ValueError(f"time cannot go back: {seconds}")
        self._now += seconds
