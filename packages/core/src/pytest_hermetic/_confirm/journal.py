"""In a process that confirms: noting what each file was, just before Python changes it.

A file that has changed since confirming began is passed over. Either it has been noted already, or
another program is at work on it, whose work must not be undone.
"""

import contextlib
import json
import os
import re
import stat
import sys
from collections.abc import Iterator
from importlib import import_module
from io import FileIO
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

from pytest_hermetic._blame.libraries import Libraries
from pytest_hermetic._confirm.beyond_undoing import BeyondUndoing
from pytest_hermetic._confirm.in_use import SQLITE_ENDINGS
from pytest_hermetic._confirm.older_data import older_data_in
from pytest_hermetic._guard.interpreter import INTERPRETER

JOURNAL = "journal.jsonl"
BEGAN = "began"
"""It is made when confirming begins, and holds the time at which the first run did."""
LARGEST = 1 << 28
"""The bytes that are worth copying."""

_WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT
# For each audit event: where its paths are among the arguments, and where each one's `dir_fd` is.
_CHANGES: dict[str, dict[int, int | None]] = {
    "os.chmod": {0: 2},
    "os.link": {0: 2, 1: 3},
    "os.mkdir": {0: 2},
    "os.remove": {0: 1},
    "os.rename": {0: 2, 1: 3},
    "os.rmdir": {0: 1},
    "os.symlink": {1: 2},
    "os.truncate": {0: None},
    "os.utime": {0: 3},
    "shutil.rmtree": {0: None},
    "_winapi.CopyFile2": {1: None},
    "open": {0: None},
    "socket.bind": {1: None},
    "sqlite3.connect": {0: None},
}
_PROGRAMS = ("subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn", "os.exec")
_SIGNALS = ("os.kill", "os.killpg")
_REMOVALS = ("os.remove", "os.rename", "os.rmdir", "shutil.rmtree")
_EVENTS = frozenset([*_CHANGES, *_PROGRAMS, *_SIGNALS])
_MILD = ("touched", "database")


class Entry(NamedTuple):
    kind: str
    """What was there: absent, folder, link or file. Or else:

    - new: absent, and made in a way that could replace nothing;
    - appended: a file that is added to;
    - shared: such a file that the run has made, unless it is a plugin's own;
    - touched: a file whose mode or time is set, or that is opened but unlikely to be written;
    - seen: one that the first run has changed, and that the journal says nothing of;
    - named: a file that a program was given, and may or may not change;
    - database: one that SQLite was given;
    - program: one was started, so from here on `absent` may be its doing.
    """
    path: str
    content: str = ""
    """The copy of a file, or the target of a link."""
    mode: int = 0
    modified: int = 0
    is_users: bool = False
    """Whether the user's own code makes a file that was absent, or adds to one."""


class Journal:
    """It uses nothing from `os` or `io` that a fixture can have faked."""

    def __init__(self, folder: Path) -> None:
        self._real: dict[str, Any] = {**vars(import_module(os.name)), "FileIO": FileIO}
        self._join, self._separator = os.path.join, os.sep
        self._folder, self._began = str(folder), (folder / BEGAN).stat().st_mtime_ns
        self._run_began = float((folder / BEGAN).read_text(encoding="ascii"))
        self._file = FileIO(folder / JOURNAL, "a")
        self._noted: dict[str, Entry | None] = {}
        self._is_users, self._has_children = Libraries().is_users, False
        self._beyond = BeyondUndoing(older_data_in(folder), self._is_own)

    def start(self) -> int:
        """Return the descriptor that it needs."""

        def hook(event: str, args: tuple[Any, ...]) -> None:
            if event in _EVENTS and (event != "open" or args[2] & _WRITING):
                with INTERPRETER.running.unjudged():
                    self._before(event, args)

        sys.addaudithook(hook)
        return self._file.fileno()

    def _before(self, event: str, args: tuple[Any, ...]) -> None:
        if event in _PROGRAMS:
            self._before_program(event, args)
            return
        if event in _SIGNALS:
            self._beyond.check_signal(args[0], args[1], self._has_children)
            return
        paths = [self._absolute(args[at], fd and args[fd]) for at, fd in _CHANGES[event].items()]
        self._check(event, paths)
        if event == "sqlite3.connect":
            uri = re.match("file:([^?]*)", str(args[0]))
            path = self._absolute(uri[1], None) if uri else paths[0]
            if path and not self._status(path):
                for ending in ("", *SQLITE_ENDINGS):
                    self._note(path + ending)
            else:
                self._note_named(path, "database")
        elif event in ("os.mkdir", "socket.bind") or (event == "open" and args[2] & os.O_EXCL):
            if paths[0] and "\0" not in paths[0] and not self._status(paths[0]):
                self._note(paths[0], "new")
        elif event in ("os.rename", "shutil.rmtree"):
            for inside in self._tree(paths[0]):
                # What has no copy must not be deleted from the place that it is moved to.
                if self._note(paths[0] + inside) and paths[1:] and paths[1]:
                    self._note(paths[1] + inside)
        elif event in ("os.chmod", "os.utime"):
            self._note(self._followed(paths[0]), "touched")
        elif event == "os.truncate" or (event == "open" and args[2] & os.O_TRUNC):
            self._note(self._followed(paths[0]))
        elif event == "open":
            kind = "file" if self._has_changed(path := self._followed(paths[0])) else "touched"
            self._note(path, "appended" if args[2] & os.O_APPEND else kind)
        else:
            for path in paths:
                self._note(path)

    def _check(self, event: str, paths: list[str]) -> None:
        if event == "open" and (found := self._status(path := self._followed(paths[0]))):
            self._beyond.check_write(path, found)
        for path in paths if event in _REMOVALS else ():
            for inside in [""] if event in ("os.remove", "os.rmdir") else self._tree(path):
                if "__pycache__" not in path + inside and (found := self._status(path + inside)):
                    self._beyond.check_removal(path + inside, found)

    def _is_own(self, path: str) -> bool:
        """Whether this second run has made it, or a folder that it is in."""
        if path.startswith((self._folder, "/dev/shm/")):
            return True
        while path and not ((entry := self._noted.get(path)) and entry.kind in ("absent", "new")):
            path = path.rpartition(self._separator)[0]
        return bool(path)

    def _before_program(self, event: str, args: tuple[Any, ...]) -> None:
        command = args[{"os.system": 0, "os.spawn": 2}.get(event, 1)]
        folder = os.fsdecode(args[2] or "") if event == "subprocess.Popen" else ""
        for given in map(os.fsdecode, command if isinstance(command, list | tuple) else [command]):
            for word in {given, *re.split(r"""[\s;&|<>=()"']+""", given)}:
                with contextlib.suppress(OSError, ValueError):  # It is no path.
                    self._note_named(self._absolute(self._join(folder, word), None))
        self._write(Entry("program", ""))
        self._has_children = True

    def _note_named(self, path: str, kind: str = "named") -> None:
        """Whatever changes it now has done so in the first run too."""
        if self._has_changed(path := self._followed(path)) and not any(
            self._status(path + ending) for ending in SQLITE_ENDINGS
        ):
            self._note(path, kind)

    def _has_changed(self, path: str) -> bool:
        """Whether it is a file that has changed since the first run began."""
        if (found := self._status(path)) is None or not stat.S_ISREG(found.st_mode):
            return False
        return max(found.st_mtime, found.st_ctime) >= self._run_began

    def _note(self, path: str, kind: str = "file") -> bool:
        """Return whether nothing of the user's is lost with the file."""
        if not path or path.startswith(("/dev/", "/proc/", "/sys/")) or "__pycache__" in path:
            return False
        if path.startswith(self._folder):
            return True
        if path not in self._noted:
            entry = self._entry(path, kind)
        elif (entry := self._noted[path]) and entry.kind in _MILD and kind not in _MILD:
            entry = entry._replace(kind=kind)
        else:
            return entry is not None
        self._noted[path] = entry
        if entry:
            self._write(entry)
        return entry is not None

    def _entry(self, path: str, kind: str) -> Entry | None:
        if (found := self._status(path)) is None:
            return Entry(
                "new" if kind == "new" else "absent", path, is_users=self._is_users_doing()
            )
        if max(found.st_mtime_ns, found.st_ctime_ns) > self._began:
            return None
        mode = stat.S_IMODE(found.st_mode)
        if stat.S_ISDIR(found.st_mode):
            return Entry("folder", path, "", mode)
        if stat.S_ISLNK(found.st_mode):
            return Entry("link", path, self._real["readlink"](path))
        if stat.S_ISREG(found.st_mode) and (kind == "file" or found.st_size <= LARGEST):
            is_users = kind == "appended" and self._is_users_doing()
            return Entry(kind, path, self._copy(path, found), mode, found.st_mtime_ns, is_users)
        return None

    def _is_users_doing(self) -> bool:
        frame: FrameType | None = sys._getframe()
        while frame and not (module := str(frame.f_globals.get("__name__"))).startswith("pluggy"):
            if "pytest_hermetic" not in module and self._is_users(frame.f_code.co_filename):
                return True
            frame = frame.f_back
        return False

    def _copy(self, path: str, found: os.stat_result) -> str:
        """An error here stops the change, which could not be undone."""
        if found.st_size > LARGEST:
            raise PermissionError(f"{path} is too big to keep a copy of, so it may not change")
        name = self._join(self._folder, self._real["urandom"](8).hex())
        with self._real["FileIO"](path) as source, self._real["FileIO"](name, "x") as copy:
            rest = memoryview(source.readall())
            while rest:
                rest = rest[copy.write(rest) :]
        return name

    def _write(self, entry: Entry) -> None:
        self._file.write(json.dumps(entry).encode() + b"\n")

    def _absolute(self, given: object, folder: int | None) -> str:
        with contextlib.suppress(TypeError, OSError):  # A descriptor; or no /proc to ask.
            path = os.fsdecode(given)  # type: ignore[arg-type]
            if folder is None or folder < 0:
                return path and self._join(self._real["getcwd"](), path).rstrip(self._separator)
            return self._join(self._real["readlink"](f"/proc/self/fd/{folder}"), path)
        return ""

    def _followed(self, path: str) -> str:
        with contextlib.suppress(OSError, ValueError):
            for _ in range(0 if path.startswith("/dev/") else 40):
                path = self._join(path.rpartition(self._separator)[0], self._real["readlink"](path))
        return path

    def _status(self, path: str) -> os.stat_result | None:
        try:
            found: os.stat_result = self._real["lstat"](path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        return found

    def _tree(self, path: str) -> Iterator[str]:
        """Yield what to add to the path, for itself and for all that is inside it."""
        if found := self._status(path):
            yield ""
            for name in self._real["listdir"](path) if stat.S_ISDIR(found.st_mode) else ():
                part = self._separator + name
                yield from (part + rest for rest in self._tree(path + part))
