"""Taking a probe's signal to the tests that own the calling code."""

import contextlib
import threading
from typing import Any, cast

from pytest_hermetic._blame import owners
from pytest_hermetic._guard.watch import Watch
from pytest_hermetic._intercept.board import Done
from pytest_hermetic._model.violation import Violation

__tracebackhide__ = True


class _Busy(threading.local):
    judging = False


_busy = _Busy()


def hear(key: str, args: tuple[Any, ...], kwargs: dict[str, Any], inside: str) -> Done | None:
    """Put a signal to each test that owns the calling code. Raise if one of them refuses it."""
    if _busy.judging:
        return None
    _busy.judging = True
    try:
        ticket = owners.current()
        covers: dict[Watch, Violation] = ticket.cover or {}
        found: dict[Watch, Violation] = {}
        for watch in cast("tuple[Watch, ...]", ticket.claims):
            began = watch.clock()
            for post, read in watch.listeners.get(key, ()):
                if inside not in post.targets:
                    cover = found.get(watch) or covers.get(watch)
                    if violation := watch.judge.consider(watch, post, read, args, kwargs, cover):
                        found[watch] = violation
            watch.overhead += watch.clock() - began
    finally:
        _busy.judging = False
    if not found:
        return None
    token = owners.carried.set(owners.Ticket(ticket.claims, covers | found))

    def done() -> None:
        with contextlib.suppress(ValueError):  # a dropped coroutine is closed in another context
            owners.carried.reset(token)

    return done
