"""Puts the rules at each place where a driver connects or sends, or a program is started.

The core's `intercept` calls `steps` with the worker's policy, here and in each Python child. It
yields pairs of a target and a step. A step runs before each call of its target. It returns None to
let the call go ahead, or a function to call instead. A "?" marks a target that may be missing.
"""

import json
import os
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import partial
from inspect import iscoroutinefunction
from typing import Any

import pytest_hermetic_drivers as drivers
from pytest_hermetic_workers._connections import launches, migrating
from pytest_hermetic_workers._connections.pinning import Pin
from pytest_hermetic_workers._connections.rules import Rules
from pytest_hermetic_workers._worker.policy import OWN, Policy

__tracebackhide__ = True

Args = tuple[Any, ...]
Keywords = dict[str, Any]

before_connecting: list[Callable[[str], None]] = []
"""Each is told the database that is about to be connected to, or "" before a process starts."""
on_redirect: list[Callable[[drivers.Destination], None]] = []
"""Each is told of the connections that `private` takes from another address."""
_connecting: ContextVar[bool] = ContextVar("hermetic_connecting", default=False)


def steps(argument: str) -> Iterator[tuple[str, migrating.Step]]:
    policy = Policy(*json.loads(argument))
    rules = Rules(policy)
    if os.getpid() != policy.worker:
        names = [*(name for each in policy.variables.values() for name in each), *policy.libpq]
        Pin({name: os.environ[name] for name in names if name in os.environ}).hold()
    for kind in policy.variables:
        drivers.redirecting(kind, partial(rules.foresee, kind))
        is_postgres = kind == "postgres"
        connectors = drivers.postgres_connectors() if is_postgres else drivers.redis_connectors()
        for row in connectors:
            yield row.target, partial(_connect, rules, kind, row)
            yield from ((f"{target}?", partial(_show, view)) for target, view in row.views)
    if "postgres" in policy.shared or rules.lists("postgres"):
        for sender in drivers.postgres_senders():
            yield sender.target, partial(_send, rules.check_statement, sender)
    if "redis" in policy.variables and ("redis" in policy.shared or rules.lists("redis")):
        yield from redis_commands(argument)
    for target, arguments in launches.LAUNCHERS.items():
        yield f"{target}?", partial(_launch, rules, arguments.split())
    if policy.is_migrating:
        yield from migrating.steps(rules)


def redis_commands(argument: str) -> Iterator[tuple[str, migrating.Step]]:
    """Without `redis_env`, these steps alone guard the database that a fixture has given out."""
    rules = Rules(Policy(*json.loads(argument)))
    for sender in drivers.redis_senders():
        yield sender.target, partial(_send, rules.check_commands, sender)


def _connect(
    rules: Rules, kind: str, row: drivers.Connector, call: Any, args: Args, given: Keywords
) -> Any:
    if row.in_c and _connecting.get():
        return None  # psycopg's outer call has been checked, and has looked the host up since.
    read = partial(row.read, args, given)
    asked = read(os.environ)
    if asked is None or asked.application == OWN:
        go = partial(call, *args, **given)
    else:
        if kind == "postgres":
            _tell(asked.database)
        meant, route = rules.route(asked, read)
        if route.port and not rules.is_the_workers(asked, route.port):
            for listener in tuple(on_redirect):
                listener(asked)
        go = partial(row.follow, call, args, given, meant, route)
    if row.library != "psycopg":
        return go
    return partial(_as_outer_call_async if iscoroutinefunction(call) else _as_outer_call, go)


def _as_outer_call(connect: Callable[[], Any]) -> Any:
    token = _connecting.set(True)
    try:
        return connect()
    finally:
        _connecting.reset(token)


async def _as_outer_call_async(connect: Callable[[], Any]) -> Any:
    token = _connecting.set(True)
    try:
        return await connect()
    finally:
        _connecting.reset(token)


def _show(view: Callable[[Any], object], call: Any, args: Args, given: Keywords) -> Any:
    """Let a connection that was sent elsewhere show the address that it was given."""
    shown = view(args[0])
    return None if shown is None else lambda: shown


def _send(check: Any, sender: drivers.Sender, call: Any, args: Args, given: Keywords) -> Any:
    found = sender.read(args, given)
    instead = None if found is None else check(*found)
    if instead is None:
        return None
    rest = {name: value for name, value in given.items() if name != "command"}
    return partial(call, args[0], [instead], *args[2:], **rest)


def _launch(rules: Rules, names: list[str], call: Any, args: Args, given: Keywords) -> Any:
    _tell("")
    return launches.launch(rules, names, call, args, given)


def _tell(database: str) -> None:
    for listener in tuple(before_connecting):
        listener(database)
