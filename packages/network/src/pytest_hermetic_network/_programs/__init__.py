"""Other programs, judged by their command lines before they start.

Only this file loads at start-up. The rest loads when a guarded test first starts a program.
"""

import functools
import io
import os
from collections.abc import Callable, Iterator, Mapping, Sequence

from pytest_hermetic import Action, AuditProbe, CallProbe, LibraryProbes, lazy_exports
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
        return f"run {self._programs[self._shown]}, which connects to {self._shown}"


class Real:
    """Taken at start-up, and kept in a class, where neither pyfakefs nor a mock reaches."""

    open, stat, listdir, getcwd, environ = io.FileIO, os.stat, os.listdir, os.getcwd, os.environ
    windows, separator = os.name == "nt", os.pathsep
    path, home = os.environ.get("PATH", os.defpath), os.path.expanduser("~")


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
        """An action that starts a program has `started_with`, the keywords for `launch`."""
        keywords = getattr(action, "started_with", None)
        if keywords is None:
            yield from super().implied_by(action)
        elif found := launch(**keywords):
            yield found

    def _is_listed(self, host: str) -> bool:
        if host == INDEX:
            return bool(self._allowed.names - {"localhost"})  # any of them may be the index
        return super()._is_listed(host)


def _popen(shell_at: int) -> Callable[..., Launch | None]:
    """`_execute_child` is private, and is called with a long row of positional arguments."""

    def read(*args: object, **_: object) -> Launch | None:
        if len(args) <= shell_at:
            return None
        return launch(args[1], program=args[2], cwd=args[6], env=args[7], shell=args[shell_at])

    return read


def _uvloop_exec(_: object, __: object, /, *argv: object, **given: object) -> Launch | None:
    return launch(argv, given.get("executable"), given.get("env"), given.get("cwd"))


def _uvloop_shell(
    _: object, /, protocol_factory: object, cmd: object, **given: object
) -> Launch | None:
    return launch(cmd, given.get("executable"), given.get("env"), given.get("cwd"), shell=True)


GEVENT = (CallProbe("gevent.subprocess:Popen._execute_child", _popen(11)),)
UVLOOP = (
    CallProbe("uvloop:Loop.subprocess_exec", _uvloop_exec),
    CallProbe("uvloop:Loop.subprocess_shell", _uvloop_shell),
)
PROBES = (
    # The wrapper makes one violation of Popen's event and that of the posix_spawn within it.
    CallProbe("subprocess:Popen._execute_child", _popen(10)),
    AuditProbe("subprocess.Popen", lambda path, argv, cwd, env: launch(argv, path, env, cwd)),
    AuditProbe("os.system", lambda command: launch(command, shell=True)),
    AuditProbe("os.exec", lambda path, argv, env: launch(argv, path, env)),
    AuditProbe("os.posix_spawn", lambda path, argv, env: launch(argv, path, env)),
    AuditProbe("os.spawn", lambda _, path, argv, env: launch(argv, path, env)),
    # Outside Windows, os.spawnv has no event: it forks first.
    CallProbe(
        "os:_spawnvef", lambda _, path, argv, env, *__: launch(argv, path, env), optional=True
    ),
    LibraryProbes("gevent", f"{__name__}:GEVENT"),
    LibraryProbes("uvloop", f"{__name__}:UVLOOP"),
)
