"""Forks that share nothing with their parent, and that clean up only what they have made."""

import atexit
import contextlib
import gc
import os
import re
import signal
import stat
import sys
import threading
import warnings
import weakref
from collections.abc import Callable, Collection
from functools import partial
from importlib import import_module
from io import FileIO
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pytest_hermetic._guard.interpreter import INTERPRETER

# Not `os`, which a session's fixture may have faked.
_real: Any = SimpleNamespace(**vars(import_module(os.name)))
_READ_AND_WRITE, _PRIVATE_AND_FIXED = 0x3, 0x12  # For Linux's mmap.


def can_fork() -> bool:
    """macOS's own libraries don't survive one, and nor does Python with a subinterpreter."""
    if (module := sys.modules.get("concurrent.interpreters")) and len(module.list_all()) > 1:
        return False
    return sys.platform == "linux" and hasattr(os, "fork") and hasattr(os, "memfd_create")


def in_a_fork(work: Callable[[], object], keep: Collection[int]) -> bool:
    """Return whether it ended in good order."""
    if not (child := _fork()):
        _live(partial(_detached, work, keep))
    try:
        return not _real.waitpid(child, 0)[1]
    except KeyboardInterrupt:  # It got the same signal, and its fixtures must end before ours.
        _real.waitpid(child, 0)
        raise


class Copy:
    """This process as it is now. It waits, and forks again for each cold start."""

    def __init__(self, work: Callable[[Path], object]) -> None:
        self.lacks_threads = threading.active_count() > 1
        orders, self._orders = _real.pipe()
        self._replies, replies = _real.pipe()
        if not (child := _fork()):
            try:
                _detach((orders, replies))  # The first process waits, so no position moves.
                if not _fork():  # Not a child, for a test that waits for all of those.
                    _real.setsid()
                    _serve(orders, replies, work)
            finally:
                _real._exit(0)
        with contextlib.suppress(ChildProcessError):
            _real.waitpid(child, 0)
        _real.close(orders)
        _real.close(replies)
        self.pid = 0
        """Of the latest start, which leads a process group."""
        self._status: int | None = None

    def start(self, folder: Path) -> bool:
        """Return False if the copy is gone, or its latest start has not ended."""
        with contextlib.suppress(OSError, ValueError):
            if self.pid and self.poll() is None:  # Its status would be read as the next pid.
                return False
            _real.set_blocking(self._replies, True)
            _real.write(self._orders, os.fsencode(folder))
            self.pid, self._status = int(_real.read(self._replies, 10)), None
            _real.set_blocking(self._replies, False)
            return True
        return False

    def poll(self) -> int | None:
        if self._status is None:
            with contextlib.suppress(BlockingIOError):
                self._status = int(_real.read(self._replies, 10) or 1)
        return self._status

    def close(self) -> None:
        with contextlib.suppress(OSError):  # A test's fork may still have the pipe open.
            _real.write(self._orders, b"\0")
        for each in (self._orders, self._replies):
            with contextlib.suppress(OSError):
                _real.close(each)
        self._orders = self._replies = -1  # Their numbers may go to a file of the user's.


def _serve(orders: int, replies: int, work: Callable[[Path], object]) -> None:
    """Reply with a pid, then a status. Only this process writes: a fork may die at any point."""
    while (folder := _real.read(orders, 4096)) not in (b"", b"\0"):
        if not (child := _fork()):
            _real.setpgid(0, 0)
            _real.close(orders)
            _real.close(replies)
            _live(partial(_detached, partial(work, Path(os.fsdecode(folder))), ()))
        with contextlib.suppress(OSError):  # Here too, so that the group exists when it is named.
            _real.setpgid(child, child)
        _real.write(replies, b"%10d" % child)
        _real.write(replies, b"%10d" % _real.waitpid(child, 0)[1])


def _fork() -> int:
    random = sys.modules.get("random")
    state = random and random.getstate()  # A conftest.py may have seeded it.
    # The warning is about threads. A fork that hangs is ended.
    with warnings.catch_warnings(action="ignore"), INTERPRETER.running.unjudged():
        child: int = _real.fork()
    if random and not child:
        random.setstate(state)
    return child


def _live(work: Callable[[], object]) -> None:
    """Do the work, run the exit handlers that it has added, and end the process."""
    status = 1
    try:
        gc.freeze()  # The parent's garbage has finalizers, and is dear to copy.
        atexit._clear()
        finalize: Any = weakref.finalize
        finalize._registered_with_atexit = False
        for each in finalize._registry.values():
            each.atexit = False
        if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            work()
            status = 0
        finally:
            atexit._run_exitfuncs()
    finally:
        _real._exit(status)


def _detached(work: Callable[[], object], keep: Collection[int]) -> None:
    _detach(keep)
    work()


def _stop_sharing_memory() -> None:
    """Put a private mapping in the place of each one that could change the parent's memory."""
    with FileIO("/proc/self/maps") as maps:
        rows = re.findall(rb"(?m)^(\w+)-(\w+) rw-s (\w+) \S+ \d+ +(/.*)$", maps.readall())
    for *numbers, path in rows:
        start, end, offset = (int(each, 16) for each in numbers)
        if re.match(rb"/dev/(?!shm/|zero)", path):
            continue
        ctypes = import_module("ctypes")
        if path.endswith(b" (deleted)"):
            file, offset = _real.memfd_create("hermetic"), 0
            _real.write(file, (ctypes.c_char * (end - start)).from_address(start))
            _real.ftruncate(file, end - start)
        else:
            file = _real.open(path, os.O_RDONLY)
        given = start, end - start, _READ_AND_WRITE, _PRIVATE_AND_FIXED, file, offset
        if ctypes.CDLL(None).mmap(*map(ctypes.c_long, given)) == -1:
            raise OSError(f"{path!r} is still shared")
        _real.close(file)


def _detach(keep: Collection[int]) -> None:
    """Let go of whatever could reach the parent's files, terminal or peers, or keep them open."""
    _stop_sharing_memory()
    fcntl = import_module("fcntl")
    for number in {*map(int, _real.listdir("/proc/self/fd"))}.difference(keep):
        try:
            found = _real.fstat(number)
            mode, access = found.st_mode, fcntl.fcntl(number, fcntl.F_GETFL) & _real.O_ACCMODE
        except OSError:  # It was the listing's own.
            continue
        if stat.S_ISREG(mode) and access == os.O_RDONLY:
            instead = _reopened(number)
        elif stat.S_ISREG(mode) and access == os.O_RDWR and found.st_nlink:
            # Any use of this fails. Given an empty file, SQLite would delete the real one's log.
            instead = _real.open("/dev/null", _real.O_PATH)
        elif stat.S_ISREG(mode):
            instead = _real.memfd_create("hermetic")
        elif stat.S_ISSOCK(mode) or stat.S_ISFIFO(mode) or _real.isatty(number):
            instead = _real.open("/dev/null", os.O_RDWR)
        else:
            continue
        _real.dup2(instead, number, _real.get_inheritable(number))
        _real.close(instead)


def _reopened(number: int) -> int:
    """A fork shares each file's position, so its reading would move its parent's."""
    try:
        position = _real.lseek(number, 0, os.SEEK_CUR)
        again: int = _real.open(f"/proc/self/fd/{number}", os.O_RDONLY)
    except OSError:
        return int(_real.open("/dev/null", _real.O_PATH))
    _real.lseek(again, position, os.SEEK_SET)
    return again
