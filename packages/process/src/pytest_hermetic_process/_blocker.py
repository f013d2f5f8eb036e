"""A small test may not start a process. This module has that rule, its error and its probes.

A command line may hold secrets, so a report shows only its start, as in `git push ...`.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from re import fullmatch, match, search, split
from typing import Any, Self

from pytest_hermetic import (
    Action,
    AuditProbe,
    Blocker,
    CallProbe,
    Exemption,
    HermeticityViolationError,
    Origin,
    ProgramStart,
    mask_secrets,
    program_probes,
)

__tracebackhide__ = True

_CALLED_BY_USERS = ("subprocess", "os", "pty", "asyncio.subprocess")
_SCRIPTS = (".py", ".sh", ".js", ".rb", ".pl")
_SERVER = r"(\w+://)(?:.*@)?([\w.-]+(?::\d+)?)(?:[/?#]|$)|((?:localhost|\d+(?:\.\d+){3})(?::\d+)?)$"
_WITH_SUBCOMMANDS = {"cargo", "docker", "git", "go", "kubectl", "make", "npm", "pip", "uv"}


class Spawn(Action):
    starts_process = True
    start: ProgramStart

    def __init__(
        self, command: str, args: Sequence[str], method: str, *, ongoing: bool = False
    ) -> None:
        # Masked together, because only the program tells whether `-p` means a password.
        words = mask_secrets((command, *map(str, args)))
        self.command = words[0]
        self.args = words[1:]
        self.command_args = self.args
        self.method = method
        self.ongoing = ongoing

    def refined(self, origin: Origin) -> Self:
        """Name what the user called, such as `subprocess.run`, and not what that calls."""
        for caller in origin.callers:
            module, _, name = caller.removesuffix(".__init__").partition(":")
            if module in _CALLED_BY_USERS and "." not in name and not name.startswith("_"):
                self.method = f"{module.removesuffix('.subprocess')}.{name}"
        return self

    def __str__(self) -> str:
        line = _in_short([self.command, *self.args] if self.args else self.command.split())
        return f"run {line} with {self.method}" if line else f"start a process with {self.method}"


def _in_short(words: list[str]) -> str:
    """Return the program, its script or subcommand, and its server. The rest may be secret."""
    while words and match(r"\w+=", words[0]):
        if search(r"[\'\"\\$`]", words.pop(0)):
            return "a shell command"  # There is no telling where the value ends.
    shown = words[:1]
    rest = words[1:]
    name = split(r"[/\\]", "".join(shown))[-1]
    if rest[:1] == ["-m"] and name.startswith("python"):
        shown += rest[:2]
    elif rest and (
        rest[0].endswith(_SCRIPTS) or (name in _WITH_SUBCOMMANDS and fullmatch("[a-z-]+", rest[0]))
    ):
        shown.append(rest[0])
    rest = words[len(shown) :]
    matches = filter(None, (match(_SERVER, word) for word in rest))
    server = ["".join(found.groups("")) for found in matches][:1]
    line = " ".join(shown + server)
    return line if server == rest else f"{line} ..."


class SubprocessViolationError(HermeticityViolationError):
    """A test started a process. `method` is what it called, such as `subprocess.run`."""

    kind = "another process"
    remedies = (
        "Replace the call with a fake, using monkeypatch or mock.patch.",
        "If the program is your own, call its main function in this process.",
    )
    documentation = "pytest --hermetic-explain process"

    command: str
    command_args: tuple[str, ...]
    method: str


class ProcessBlockerPort(Blocker):
    """A small test may not start a process."""

    name = "process"
    error = SubprocessViolationError

    def check_spawn_allowed(self, command: str, args: Sequence[str] = ()) -> bool:
        """Say whether the active test may run the command."""
        return self.check(Spawn(command, args, "check_spawn_allowed"))

    def on_violation(
        self, command: str, args: Sequence[str], test_nodeid: str, method: str
    ) -> None:
        """Raise in strict mode; add to `warnings` in warn mode."""
        self.report(Spawn(command, args, method), test_nodeid)


_TEXT = (str, bytes, os.PathLike)


def _text(word: object) -> str:
    path = word.__fspath__() if isinstance(word, os.PathLike) else word
    return path.decode(errors="surrogateescape") if isinstance(path, bytes) else str(path)


def _spawn(method: str, command: object, path: object = None) -> Spawn | None:
    """A list is split into the command and its arguments. A string stays whole."""
    if isinstance(command, _TEXT):
        return Spawn(_text(command), (), method)
    if not isinstance(command, list | tuple) or not command:
        return None  # reading an iterator would use it up; the audit event comes after that
    return Spawn(_text(path or command[0]), [_text(word) for word in command[1:]], method)


def _program(start: ProgramStart) -> Spawn | None:
    path = start.program if start.method.startswith("os.") else None
    spawn = _spawn(start.method, start.command, path)
    if spawn is not None:
        # The network blocker reads the start, to tell where the program would connect. Only an
        # action with a server is put to the other blockers. Neither attribute is ever shown.
        spawn.start = start
        spawn.server = "program://"
    return spawn


def _name(function: object) -> str:
    return str(getattr(function, "__qualname__", type(function).__name__))


def _pool_job(method: str) -> Callable[..., Spawn | None]:
    def read(pool: object, /, *args: object, **kwargs: object) -> Spawn | None:
        if any(cls.__name__ == "ThreadPool" for cls in type(pool).__mro__):
            return None
        return Spawn(_name(args[0] if args else kwargs.get("func")), (), method, ongoing=True)

    return read


def _multiprocessing(package: str) -> Iterator[CallProbe]:
    """Python's own, or a fork of it. A fork server or a pool may have its processes already."""

    def start(process: Any) -> Spawn:
        target = getattr(process, "_target", None) or type(process)
        return Spawn(_name(target), (), f"{package}.Process.start")

    is_fork = package != "multiprocessing"
    yield CallProbe(f"{package}.process:BaseProcess.start", start, is_fork)
    for method in ("apply_async", "_map_async", "imap", "imap_unordered"):
        yield CallProbe(f"{package}.pool:Pool.{method}", _pool_job(f"{package}.Pool"), is_fork)


# Each row names code that picks its own command, or whose command has been judged already. So a
# test cannot run a program through it.
_EXEMPTIONS = (
    Exemption(
        "Python or a library describes the machine",
        ("platform", "uuid", "_osx_support", "_aix_support", "distro", "packaging._musllinux"),
    ),
    Exemption(
        "a library counts and describes the CPUs",
        (
            "cpuinfo",
            "joblib.externals.loky.backend.context:_count_physical_cores",
            "loky.backend.context:_count_physical_cores",
            "numexpr.utils:detect_number_of_cores",
        ),
    ),
    Exemption(
        "Popen's own audit event has shown this start already", ("subprocess:Popen._posix_spawn",)
    ),
    Exemption("ctypes finds a shared library", ("ctypes.util",)),
    Exemption(
        "the resource tracker starts once, for the first lock, even a thread pool's",
        (
            "multiprocessing.resource_tracker",
            "multiprocess.resource_tracker",
            "billiard.semaphore_tracker",
            "joblib.externals.loky.backend.resource_tracker",
            "loky.backend.resource_tracker",
        ),
    ),
    Exemption(
        "an SDK looks for the default of one of its own settings",
        ("google.auth._cloud_sdk:get_project_id", "sentry_sdk.utils:get_git_revision"),
    ),
)


class SubprocessPatchingBlocker(ProcessBlockerPort):
    """Sees subprocess, os, multiprocessing, process pools and uvloop start a process."""

    exemptions = _EXEMPTIONS
    probes = (
        *program_probes(_program),
        AuditProbe("os.fork", lambda: Spawn("", (), "os.fork")),
        AuditProbe("os.forkpty", lambda: Spawn("", (), "os.forkpty")),
        AuditProbe("os.startfile", lambda path, _: _spawn("os.startfile", path)),
        AuditProbe(
            "_winapi.CreateProcess",
            lambda program, line, _: _spawn("_winapi.CreateProcess", line or program),
        ),
        # All that starts a process without subprocess or a fork comes here, outside Windows.
        CallProbe(
            "_posixsubprocess:fork_exec",
            lambda argv, *_: _spawn("_posixsubprocess.fork_exec", argv),
        ),
        CallProbe(
            "concurrent.futures.process:ProcessPoolExecutor.submit",
            _pool_job("ProcessPoolExecutor.submit"),
        ),
        *_multiprocessing("multiprocessing"),
        *_multiprocessing("multiprocess"),
        *_multiprocessing("billiard"),
    )
