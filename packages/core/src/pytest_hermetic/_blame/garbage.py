"""Knowing when the garbage collector runs: whose garbage it finds depends on the test order."""

import functools
import threading

_phases: dict[str, object] = {}
_this_thread = threading.local()

# Python calls each with a phase, "start" or "stop", and one dictionary. They are all written in
# C, so they are quick, and can't overflow the stack of a test that probes the recursion limit.
# The first two keep the latest phase last.
CALLBACKS = (_phases.pop, _phases.__setitem__, functools.partial(setattr, _this_thread))


def is_being_collected() -> bool:
    started = vars(_this_thread).get("start", False)
    return started is _phases.get("start") and next(reversed(_phases), None) == "start"
