"""A test is about to start a program. This module makes one action of all that it would reach."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pytest_hermetic_drivers._programs.command import Command
from pytest_hermetic_drivers._programs.reading import commands_of
from pytest_hermetic_drivers._programs.tokens import Unsure
from pytest_hermetic_network._programs.table import PROGRAMS, PYTHON
from pytest_hermetic_network._traffic import CONNECT, INDEX, Endpoint, Traffic

_WANTED = {*PROGRAMS, "python", "pypy"}
_JOINED = {"-mpip": ["-m", "pip"], "-muv": ["-m", "uv"]}


class Launch(Traffic):
    """The start of one or more clients."""

    def __init__(self, programs: Mapping[Endpoint, str]) -> None:
        super().__init__(CONNECT, list(programs))
        self._programs = programs
        self.repeat_key = tuple(programs.items())

    @property
    def remedies(self) -> Sequence[str]:
        program = self._programs[self._shown]
        fake = f"Replace the call that runs {program} with a fake, using monkeypatch or mock.patch."
        if self.host == INDEX:
            return fake, "Install from files on this machine, with --no-index or --offline."
        return (fake,)

    def __str__(self) -> str:
        return f"run {self._programs[self._shown]}, which connects to {self._shown}{self._proxy}"


def launch(
    command: Any, program: Any = None, env: Any = None, cwd: Any = None, shell: object = False
) -> Launch | None:
    """The arguments mean what they do to `subprocess.Popen`."""
    found: dict[Endpoint, str] = {}
    for each in commands_of(_WANTED, command, program, env, cwd, shell):
        try:
            found |= dict(_destinations(each))
        except (Unsure, RecursionError):
            continue
    return Launch(found) if found else None


def _destinations(command: Command) -> Iterator[tuple[Endpoint, str]]:
    rest = command.words[1:]
    if command.name in PROGRAMS:
        yield from _reached(command.name, command, rest)
        return
    given = PYTHON.parse([each for word in rest for each in _JOINED.get(word, [word])])
    if given.has("-m") and given.operands[:1] in (["pip"], ["uv"]):
        yield from _reached(given.operands[0], command, given.operands[1:])


def _reached(name: str, command: Command, words: list[str]) -> Iterator[tuple[Endpoint, str]]:
    syntax, reader = PROGRAMS[name]
    for endpoint in reader(command, syntax.parse(words)):
        host = endpoint.host
        # This leaves out a variable, a pattern, and whatever a client would refuse as a host.
        if host == INDEX or (host and all(char.isalnum() or char in ".-_:%/" for char in host)):
            yield endpoint, name
