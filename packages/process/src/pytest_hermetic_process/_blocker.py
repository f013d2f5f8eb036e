"""The probes."""

import os
from collections.abc import Callable, Iterator
from typing import Any

from pytest_hermetic import AuditProbe, CallProbe, ProgramStart, program_probes
from pytest_hermetic_process._exemptions import EXEMPTIONS
from pytest_hermetic_process._port import ProcessBlockerPort, Spawn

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
    return spawn and spawn.of(start)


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


class SubprocessPatchingBlocker(ProcessBlockerPort):
    """Sees subprocess, os, multiprocessing, process pools and uvloop start a process."""

    exemptions = EXEMPTIONS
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
