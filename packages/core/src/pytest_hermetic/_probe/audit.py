"""The audit hook."""

import sys
from sys import _getframe
from typing import Any

from pytest_hermetic._probe.receiver import Receiver

__tracebackhide__ = True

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
