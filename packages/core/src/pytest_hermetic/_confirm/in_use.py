"""Files that a program is working on. Confirming may neither copy one nor put it back."""

import contextlib
import glob
import os
import stat
from collections.abc import Container, Iterator
from pathlib import Path

SQLITE_ENDINGS = ("-journal", "-wal", "-shm")
"""Those of the files that hold a part of a database."""


class InUse:
    """As it is now. Only Linux says which files are open."""

    def __init__(self) -> None:
        self._others: set[str] = set()
        self._own: set[str] = set()
        self._logs: set[str] = set()
        for link in glob.iglob("/proc/[0-9]*/fd/*"):
            with contextlib.suppress(OSError):
                is_own, mode = link.startswith(f"/proc/{os.getpid()}/"), os.lstat(link).st_mode
                if mode & stat.S_IWUSR:
                    path, is_read = os.readlink(link), mode & stat.S_IRUSR
                    if not is_read:
                        self._logs.add(path)
                    if is_read or not is_own:
                        (self._own if is_own else self._others).add(path)

    def files(self) -> set[str]:
        return self._logs | self._own | self._others

    def may_copy(self, path: Path) -> bool:
        """Closing a file would drop this process's locks on it, which a database relies on."""
        is_part = path.name.endswith(SQLITE_ENDINGS) or _has_parts(path, ())
        real = os.path.realpath(path)
        return not (is_part or real in self._own or real in self._others)

    def is_a_log(self, path: Path) -> bool:
        """Whether it is open for writing alone."""
        return os.path.realpath(path) in self._logs

    def may_put_back(self, path: Path, with_others: Container[Path]) -> bool:
        return not _has_parts(path, with_others) and os.path.realpath(path) not in self._others


def held_open() -> Iterator[str]:
    """Yield the files that this process can both read and write, as a database does."""
    for link in glob.iglob("/proc/self/fd/*"):
        with contextlib.suppress(OSError):
            if ~os.lstat(link).st_mode & (stat.S_IRUSR | stat.S_IWUSR):
                continue
            if os.path.isfile(path := os.readlink(link)) and not path.endswith(SQLITE_ENDINGS):
                yield path


def _has_parts(path: Path, apart_from: Container[Path]) -> bool:
    parts = (Path(f"{path}{ending}") for ending in SQLITE_ENDINGS)
    return any(part not in apart_from and os.path.lexists(part) for part in parts)
