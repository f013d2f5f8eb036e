"""Keeps the programs that a test starts on the worker's server.

The plugin cannot check psql as it connects, as it does a Python child. So it puts PGHOST and the
rest into the program's environment, and refuses a command line that names another server.
"""

import os
import re
import sys
from _thread import RLock
from collections.abc import Callable, Mapping
from functools import partial
from string import Template
from typing import Any

from pytest_hermetic_drivers import Destination, destination_in
from pytest_hermetic_drivers._programs import databases
from pytest_hermetic_drivers._programs.command import Command
from pytest_hermetic_drivers._programs.reading import commands_of
from pytest_hermetic_drivers._programs.tokens import Unsure
from pytest_hermetic_workers._connections import callers
from pytest_hermetic_workers._connections.rules import Rules

__tracebackhide__ = True

LAUNCHERS = {
    "subprocess:Popen.__init__": "_ args _ executable _ _ _ _ _ shell cwd env",
    "os:execve": "executable args env",
    "os:posix_spawn": "executable args env",
    "os:posix_spawnp": "executable args env",
    "os:execv": "executable args",
    "os:system": "command",
    # These clients connect in compiled code, so they too must be led by the variables.
    "adbc_driver_postgresql:connect": "",
    "connectorx:read_sql": "",
}
"""Each function that starts a program, with Popen's names for its positional arguments."""
if sys.platform == "win32":  # Elsewhere, these are a fork and an `os.execv`.
    LAUNCHERS |= {"os:spawnv": "_ executable args", "os:spawnve": "_ executable args env"}

_URL = re.compile(r"(postgres(ql)?|rediss?|valkeys?)://.*")
_ASK_ABOUT_THE_MACHINE = ("platform", "ctypes", "uuid")

_lock = RLock()
_under_way: list[Mapping[str, str | None]] = []


def launch(
    rules: Rules, names: list[str], call: Any, args: tuple[Any, ...], given: dict[str, Any]
) -> Callable[[], Any] | None:
    named = given | dict(zip(names, args, strict=False))
    words = named.get("args")
    is_python = isinstance(words, list | tuple) and words and words[0] == sys.executable
    if is_python or callers.is_within(*_ASK_ABOUT_THE_MACHINE):
        return None
    rules.provide_all()
    source = named["env"] if isinstance(named.get("env"), Mapping) else os.environ
    environ = {os.fsdecode(name): os.fsdecode(value) for name, value in source.items()}
    changes = rules.for_a_program(environ)
    whole = {name: value for name, value in (environ | changes).items() if value is not None}
    if names:
        _check_clients(rules, named, whole)
    if not changes:
        return None
    if "env" not in names:
        return partial(_with_variables, changes, partial(call, *args, **given))
    place = names.index("env")
    if len(args) > place:
        return partial(call, *args[:place], whole, *args[place + 1 :], **given)
    return partial(call, *args, **given | {"env": whole})


def _check_clients(rules: Rules, named: dict[str, Any], environ: dict[str, str]) -> None:
    line = named.get("command", named.get("args"))
    if isinstance(line, list | tuple):
        line = [_expanded(word, environ) for word in line]
    else:
        line = _expanded(line, environ)
    shell = "command" in named or named.get("shell")
    program = named.get("executable")
    for command in commands_of(databases.CLIENTS, line, program, environ, named.get("cwd"), shell):
        if command.name != "pg_isready":  # It only asks whether the server is up.
            for asked in _destinations(command):
                rules.check_program(command.name, asked)


def _expanded(word: object, environ: dict[str, str]) -> object:
    """Fill in the variables, as a shell would for `psql $DATABASE_URL`.

    It comes before the line is split, since one variable may hold several options.
    """
    return Template(word).safe_substitute(environ) if isinstance(word, str) else word


def _destinations(command: Command) -> list[Destination]:
    """If the command line cannot be read whole, its URLs still count."""
    words = command.words[1:]
    try:
        found = [databases.destination(command, databases.CLIENTS[command.name].parse(words))]
    except Unsure:
        urls = (_URL.search(word) for word in words)
        found = [destination_in(url[0]) for url in urls if url]
    return [each for each in found if each]


def _with_variables(changes: Mapping[str, str | None], call: Callable[[], Any]) -> Any:
    """Set the variables for the call. If threads overlap, the last one puts them back."""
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
    """Change the real environment. `os.environ` is a copy of it, so the test sees nothing."""
    for name, value in variables.items():
        if value is None:
            os.unsetenv(name)
        else:
            os.putenv(name, value)
