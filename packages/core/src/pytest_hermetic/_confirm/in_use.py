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
        for process, path, is_read in _open_for_writing("[0-9]*"):
            if not is_read:
                self._logs.add(path)
            if process != str(os.getpid()):
                self._others.add(path)
            elif is_read:
                self._own.add(path)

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
    for _, path, is_read in _open_for_writing("self"):
        if is_read and os.path.isfile(path) and not path.endswith(SQLITE_ENDINGS):
            yield path


def _open_for_writing(processes: str) -> Iterator[tuple[str, str, bool]]:
    """Yield each process and file, and whether it is open for reading too."""
    for link in glob.iglob(f"/proc/{processes}/fd/*"):
        with contextlib.suppress(OSError):
            if (mode := os.lstat(link).st_mode) & stat.S_IWUSR:
                yield link.split("/")[2], os.readlink(link), bool(mode & stat.S_IRUSR)


def _has_parts(path: Path, apart_from: Container[Path]) -> bool:
    parts = (Path(f"{path}{ending}") for ending in SQLITE_ENDINGS)
    return any(part not in apart_from and os.path.lexists(part) for part in parts)
