"""Temporary directories whose names say who owns them, so a later run can remove a dead one's."""

import atexit
import os
import re
import shutil
import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from pytest_hermetic_workers._worker import owners

# The signal that ends each server at once. SIGQUIT lets PostgreSQL free its shared memory.
_PID_FILES = {
    "data/postmaster.pid": getattr(signal, "SIGQUIT", signal.SIGTERM),
    "redis.pid": signal.SIGTERM,
}
_NAME = re.compile(rf"pytest-hermetic-({owners.TAG})-\w+-\w+")
_STOP_TIMEOUT = 10
# On Windows the temporary folder is the user's own already. There, 0o700 would close an
# administrator's directory to PostgreSQL, which gives up an administrator's rights.
_MODE = 0o777 if os.name == "nt" else 0o700
_process_directories: dict[tuple[int, str], Path] = {}


def make(parent: Path, owner: str, purpose: str) -> Path:
    reclaim(parent)
    directory = parent / f"pytest-hermetic-{owner}-{purpose}-{os.urandom(4).hex()}"
    directory.mkdir(_MODE)
    return directory


def process_directory(worker: str) -> Path:
    pid = os.getpid()
    if (pid, worker) not in _process_directories:
        directory = make(Path(tempfile.gettempdir()), owners.tag(), worker)
        _process_directories[pid, worker] = directory
        atexit.register(_remove_at_exit, pid, directory)
    directory = _process_directories[pid, worker]
    directory.mkdir(_MODE, exist_ok=True)
    return directory


def reclaim(parent: Path) -> None:
    """Remove the directories of dead owners, and stop the servers that run in them."""
    for directory in parent.glob("pytest-hermetic-*"):
        # Another worker may be removing the same one, or it may be another user's.
        with suppress(OSError, psutil.Error):
            match = _NAME.fullmatch(directory.name)
            if match and owners.is_dead(match[1], time.time() - directory.lstat().st_mtime):
                remove(directory)


def has_a_server(directory: Path) -> bool:
    return any(owners.is_running(pid) for pid, _ in _servers_in(directory))


def _servers_in(directory: Path) -> Iterator[tuple[int, int]]:
    """Yield the process id of each, and the signal that ends it."""
    for pid_file, stop_signal in _PID_FILES.items():
        with suppress(FileNotFoundError, ValueError):
            yield int((directory / pid_file).read_bytes().partition(b"\n")[0]), stop_signal


def remove(directory: Path) -> None:
    if directory.is_symlink():
        return
    for pid, stop_signal in _servers_in(directory):
        with suppress(FileNotFoundError, ValueError, psutil.NoSuchProcess):
            _stop(psutil.Process(pid), stop_signal, directory)
    shutil.rmtree(directory, ignore_errors=True)
    if directory.exists():
        raise OSError(f"{directory} could not be removed")


def _stop(server: psutil.Process, stop_signal: int, directory: Path) -> None:
    # The id may have passed to another process. Redis rewrites its command line, hence the cwd.
    if directory.name not in " ".join(server.cmdline()) and directory.name not in server.cwd():
        return
    if psutil.WINDOWS:  # There the signal kills it, and a child that it had just begun would stay.
        server.suspend()
    family = [server, *server.children(recursive=True)]
    server.send_signal(stop_signal)
    deadline = time.monotonic() + _STOP_TIMEOUT
    while owners.is_running(server.pid) and time.monotonic() < deadline:
        time.sleep(0.01)
    for process in family:
        with suppress(psutil.NoSuchProcess, psutil.TimeoutExpired):
            process.kill()
            process.wait(0)


def _remove_at_exit(pid: int, directory: Path) -> None:
    if os.getpid() == pid:  # A forked child inherits the handler.
        shutil.rmtree(directory, ignore_errors=True)
