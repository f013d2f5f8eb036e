"""Other programs, judged by their command lines before they start.

Only this file loads at start-up. The rest loads when a guarded test first starts a program.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence

from pytest_hermetic import Action, ProgramStart, lazy_exports, program_probes
from pytest_hermetic_drivers import _programs  # noqa: F401 (before a test can mock what it takes)
from pytest_hermetic_network._port import NetworkBlockerPort
from pytest_hermetic_network._traffic import CONNECT, Endpoint, Traffic

INDEX = "its package index"
"""Stands for the host that an installer uses by default."""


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


_find = lazy_exports(__name__, {"reading": "read"})


@functools.cache
def _reader() -> Callable[..., Launch | None]:
    read: Callable[..., Launch | None] = _find("read")
    return read


def launch(
    command: object,
    program: object = None,
    env: object = None,
    cwd: object = None,
    shell: object = False,
) -> Launch | None:
    """The arguments mean what they do to `subprocess.Popen`."""
    return _reader()(command, program, env, cwd, shell)


class ProgramRule(NetworkBlockerPort):
    """What programs add to the network's rule."""

    def implied_by(self, action: Action) -> Iterator[Action]:
        if not isinstance(start := getattr(action, "start", None), ProgramStart):
            yield from super().implied_by(action)
        elif found := _read(start):
            yield found

    def _is_listed(self, host: str) -> bool:
        if host == INDEX:
            return bool(self._allowed.names - {"localhost"})  # any of them may be the index
        return super()._is_listed(host)


def _read(start: ProgramStart) -> Launch | None:
    return launch(start.command, start.program, start.env, start.cwd, start.shell)


PROBES = program_probes(_read)
