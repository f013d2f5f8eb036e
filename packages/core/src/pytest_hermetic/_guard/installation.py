"""Everything that a guard changes in the process, so that it can all be put back."""

import functools
import gc
import os
from _thread import get_ident
from collections.abc import Callable, Iterable
from typing import Any, cast

from pytest_hermetic._blame import garbage, owners
from pytest_hermetic._blame.handoffs import HANDOFFS
from pytest_hermetic._guard.hearing import hear
from pytest_hermetic._guard.watch import Watch
from pytest_hermetic._intercept import wrappers
from pytest_hermetic._intercept.board import board
from pytest_hermetic._intercept.imports import watcher
from pytest_hermetic._intercept.patches import Patch, Patches
from pytest_hermetic._model.probes import CallProbe, Probe, ResultProbe

__tracebackhide__ = True

# Time spent in these does not count against a test's limit.
_UNTIMED = (
    "pdb:Pdb.interaction",
    "pudb.debugger:Debugger.interaction",
    # These scan every loaded module, or all of Unicode, for whichever test comes first.
    "pyfakefs.fake_filesystem_unittest:Patcher.setUp",
    "freezegun.api:_freeze_time.start",
    "hypothesis.internal.charmap:charmap",
    "hypothesis.internal.charmap:intervals_from_codec",
    "hypothesis.internal.conjecture.providers:_get_local_constants",
)


class Installation:
    def __init__(self) -> None:
        self._patches = Patches()
        self._installed = False

    def add(self, probes: Iterable[Probe]) -> None:
        patches = [patch for probe in probes if (patch := _patch_for(probe))]
        if not self._installed:
            self._installed = True
            _connect()
            gc.callbacks.extend(garbage.CALLBACKS)
            untimed = (Patch(target, _stops_meters, True, "timer") for target in _UNTIMED)
            patches = [*HANDOFFS, *untimed, *patches]
        self._patches.hold(patches)

    def remove(self) -> None:
        self._patches.release()
        if self._installed:
            self._installed = False
            for callback in garbage.CALLBACKS:
                if callback in gc.callbacks:
                    gc.callbacks.remove(callback)


def switch() -> None:
    """Make live the probes that the running tests listen to, and no others."""
    watches = cast("list[Watch]", owners.running)
    if len(watches) == 1:
        board.live = watches[0].listeners
    else:
        board.live = {key for watch in watches for key in watch.listeners}


def _patch_for(probe: Probe) -> Patch | None:
    if isinstance(probe, CallProbe):
        wrap = functools.partial(
            wrappers.judged, probe.target, inspects_caller=probe.inspects_caller
        )
        return Patch(probe.target, wrap, probe.optional)
    if isinstance(probe, ResultProbe):
        wrap = functools.partial(wrappers.noted, probe.target, note=probe.note)
        return Patch(probe.target, wrap, probe.optional, probe.note)
    return None


@functools.cache
def _connect() -> None:
    board.judge = hear
    watcher.on_import = _set_aside
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_forget_tests)


def _forget_tests() -> None:
    for watch in cast("list[Watch]", owners.running):
        watch.closed = True
    owners.running.clear()
    switch()


def _set_aside() -> Callable[[], None] | None:
    for watch in cast("list[Watch]", owners.running):
        if watch.thread == get_ident():
            return watch.set_aside()
    return None


def _stops_meters(original: wrappers.Function) -> wrappers.Function:
    @functools.wraps(original)
    def untimed(*args: Any, **kwargs: Any) -> Any:
        resume = _set_aside()
        try:
            return original(*args, **kwargs)
        finally:
            if resume is not None:
                resume()

    return untimed
