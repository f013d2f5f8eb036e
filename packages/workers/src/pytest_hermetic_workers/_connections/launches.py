"""Keeping other programs on the worker's server, whatever environment they are started with."""

import os
import sys
from _thread import RLock
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from pytest_hermetic_workers._connections import callers
from pytest_hermetic_workers._connections.rules import Rules

__tracebackhide__ = True

LAUNCHERS = {
    "subprocess:Popen.__init__": 11,
    "os:execve": 2,
    "os:posix_spawn": 2,
    "os:posix_spawnp": 2,
    "os:execv": None,
    "os:system": None,
    # Clients without a row. As a program does, they go to the worker's database unseen.
    "adbc_driver_postgresql:connect": None,
    "connectorx:read_sql": None,
}
"""Each with the place of the environment among its arguments."""

_ASK_ABOUT_THE_MACHINE = ("platform", "ctypes", "uuid")

_lock = RLock()
_under_way: list[Mapping[str, str | None]] = []


def launch(
    rules: Rules, place: int | None, call: Any, args: tuple[Any, ...], given: dict[str, Any]
) -> Callable[[], Any] | None:
    """A Python child is checked as it connects. Another program cannot be."""
    lists = (each for each in (*args, given.get("args")) if isinstance(each, list | tuple) and each)
    is_python = any(each[0] == sys.executable for each in lists)
    if is_python or callers.is_within(*_ASK_ABOUT_THE_MACHINE):
        return None
    rules.provide_all()
    is_positional = place is not None and len(args) > place
    asked = args[place or 0] if is_positional else given.get("env")
    source = asked if isinstance(asked, Mapping) else os.environ
    environ = {os.fsdecode(name): os.fsdecode(value) for name, value in source.items()}
    if not (changes := rules.for_a_program(environ)):
        return None
    if place is None:
        return partial(_with_variables, changes, partial(call, *args, **given))
    whole = {name: value for name, value in (environ | changes).items() if value is not None}
    if is_positional:
        return partial(call, *args[:place], whole, *args[place + 1 :], **given)
    return partial(call, *args, **given | {"env": whole})


def _with_variables(changes: Mapping[str, str | None], call: Callable[[], Any]) -> Any:
    """Only the last of several threads puts the variables back."""
    with _lock:
        _under_way.append(changes)
        _put(changes)
    try:
        return call()
    finally:
        with _lock:
            _under_way.remove(changes)
            unused = changes.keys() - {name for each in _under_way for name in each}
            _put({name: os.environ.get(name) for name in unused})


def _put(variables: Mapping[str, str | None]) -> None:
    """`os.environ` is a copy, so the test sees nothing."""
    for name, value in variables.items():
        if value is None:
            os.unsetenv(name)
        else:
            os.putenv(name, value)
