"""The audit hook."""

import sys
from collections.abc import Callable, Iterable
from sys import _getframe
from typing import Any

from pytest_hermetic._probe.receiver import Receiver

__tracebackhide__ = True

Listener = Callable[[tuple[Any, ...]], None]

_WRAPPING = ("pytest_hermetic._probe.wrappers", "_pytest_hermetic_child.stage")


def add_hook(receiver: Receiver) -> None:
    """It can't be removed, and it taxes every audited call, so add it late and only once."""

    def hook(event: str, args: tuple[Any, ...]) -> None:
        if event in receiver.live:
            send(event, args)

    def send(event: str, args: tuple[Any, ...]) -> None:
        caller, inside = _getframe(1).f_back, ""
        if caller is not None and caller.f_globals.get("__name__") in _WRAPPING:
            inside = caller.f_locals.get("target", "")
        del caller
        receiver.receive(event, args, {}, inside)

    sys.addaudithook(hook)


class Listeners:
    """For those who want an event in or out of a test. A process may hold many runs."""

    def __init__(self) -> None:
        self._by_event: dict[str, tuple[Listener, ...]] = {}
        self._has_hook = False

    def add(self, events: Iterable[str], listener: Listener) -> None:
        by_event = self._by_event
        by_event.update({event: (*by_event.get(event, ()), listener) for event in events})

        def hook(event: str, args: tuple[Any, ...]) -> None:
            if event in by_event:
                for each in by_event[event]:
                    each(args)

        if not self._has_hook:
            self._has_hook = True
            sys.addaudithook(hook)

    def remove(self, listener: Listener) -> None:
        for event, listeners in self._by_event.copy().items():
            self._by_event[event] = tuple(each for each in listeners if each != listener)
