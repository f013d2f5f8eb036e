"""The sleeps of gevent and eventlet, which their patching also puts in place of `time.sleep`."""

import math
from collections.abc import Callable

from pytest_hermetic import CallProbe
from pytest_hermetic_sleep._blocker import Sleep


def _sleeps(function: str) -> Callable[..., Sleep | None]:
    def read(seconds: object = 0, ref: object = True) -> Sleep | None:
        if isinstance(seconds, int | float) and 0 < seconds < math.inf:
            return Sleep(function, seconds)
        return None

    return read


PROBES = (
    CallProbe("gevent.hub:sleep", _sleeps("gevent.sleep")),
    CallProbe("eventlet.greenthread:sleep", _sleeps("eventlet.sleep")),
)
