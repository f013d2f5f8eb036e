"""The audit hook."""

import functools
import sys
from typing import Any

from pytest_hermetic._intercept import wrappers
from pytest_hermetic._intercept.board import board

__tracebackhide__ = True


@functools.cache
def listen() -> None:
    """Add the hook. It can't be removed and it taxes every audited call, so do it late."""
    sys.addaudithook(_hook)


def _hook(event: str, args: tuple[Any, ...]) -> None:
    if event in board.live:
        _report(event, args)


def _report(event: str, args: tuple[Any, ...]) -> None:
    hook = sys._getframe(1)
    caller, inside = hook.f_back, ""
    if caller is not None and caller.f_globals is vars(wrappers):
        inside = caller.f_locals.get("target", "")
    del hook, caller
    done = board.judge(event, args, {}, inside)
    if done is not None:
        done()
