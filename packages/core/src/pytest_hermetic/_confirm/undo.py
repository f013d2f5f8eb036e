"""Putting back the files that confirming has changed, so that the first run's are what is left."""

import contextlib
import filecmp
import json
import os
import shutil
import stat
import time
from collections import deque
from pathlib import Path

from pytest_hermetic._confirm.journal import BEGAN, JOURNAL, LARGEST, Entry

_NOT_THE_PROJECTS = {".git", ".hg", ".tox", ".nox", "__pycache__", "node_modules"}
_MOST_LISTED = 50_000
_COARSEST_CLOCK = 2


class Listing:
    """The names in a project's folders at one moment."""

    def __init__(self, root: Path) -> None:
        self.root, self.time = root, time.time()
        self.files: list[os.DirEntry[str]] = []
        self._names: dict[Path, set[str]] = {}
        folders, room = deque([root]), _MOST_LISTED
        while folders and room > 0:
            with contextlib.suppress(OSError):
                found = list(os.scandir(folder := folders.popleft()))
                names = self._names[folder] = {each.name for each in found}
                room -= len(found)
                for each in found if folder == root or "pyvenv.cfg" not in names else ():
                    if each.is_file(follow_symlinks=False):
                        self.files.append(each)
                    elif each.is_dir(follow_symlinks=False) and each.name not in _NOT_THE_PROJECTS:
                        folders.append(Path(each))

    def lacks(self, path: Path) -> bool | None:
        """Return None for a place that was not listed."""
        if path.parent in self._names:
            return path.name not in self._names[path.parent]
        return (path != path.parent and self.lacks(path.parent)) or None


class Undo:
    """The journal cannot see what a program does. So the run's own output is copied beforehand."""

    def __init__(self, folder: Path, before_tests: Listing) -> None:
        self._folder, self._before_tests = folder, before_tests
        self._after_tests = Listing(before_tests.root)
        self._output: dict[Path, Entry] = {}
        room = LARGEST
        for path in self._after_tests.files:
            with contextlib.suppress(OSError):
                found = path.stat()
                if found.st_mtime >= before_tests.time - _COARSEST_CLOCK and found.st_size <= room:
                    room -= found.st_size
                    copy = shutil.copyfile(path, folder / f"output-{len(self._output)}")
                    facts = stat.S_IMODE(found.st_mode), found.st_mtime_ns
                    self._output[Path(path)] = Entry("file", path.path, str(copy), *facts)
        (folder / JOURNAL).touch()
        (folder / BEGAN).touch()

    def run(self) -> list[str]:
        """Return what could not be put back."""
        entries, after_program = [], False
        for line in (self._folder / JOURNAL).read_bytes().split(b"\n")[:-1]:
            entry = Entry(*json.loads(line))
            path = Path(entry.path)
            if entry.kind == "program":
                after_program = True
            elif entry.kind == "appended" and self._before_tests.lacks(path):
                entries.append(entry._replace(kind="file"))  # Nobody else writes to it.
            elif (
                entry.kind != "absent"
                or (is_new := self._after_tests.lacks(path))
                or (is_new is None and not after_program)
            ):
                entries.append(entry)
            elif path in self._output:
                entries.append(self._output[path])
        missing = [each for each in self._output.values() if not os.path.lexists(each.path)]
        problems = []
        for entry in (*missing, *reversed(entries)):
            try:
                _put_back(entry)
            except OSError as error:
                copy = f", from its copy {entry.content}" if entry.modified else ""
                problems.append(f"{entry.path}{copy}: {error.strerror or error}")
        return problems


def _put_back(entry: Entry) -> None:
    path = Path(entry.path)
    is_folder = path.is_dir() and not path.is_symlink()
    if entry.kind == "absent":
        if not is_folder:
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                path.unlink()
        elif not any(path.iterdir()):  # Whatever is still inside is another program's.
            path.rmdir()
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    if entry.kind == "link":
        if not (path.is_symlink() and os.readlink(path) == entry.content):
            path.unlink(missing_ok=True)
            path.symlink_to(entry.content)
        return
    if entry.kind == "folder":
        path.mkdir(exist_ok=True)
    elif path.is_symlink() or not path.exists() or not _is_intact(path, entry):
        if path.is_symlink() or not os.access(path, os.W_OK):
            path.unlink(missing_ok=True)
        shutil.copyfile(entry.content, path)  # In place: the first process may have it open.
        with contextlib.suppress(OSError):  # It may be another user's.
            os.utime(path, ns=(entry.modified, entry.modified))
    if stat.S_IMODE(path.stat().st_mode) != entry.mode:
        path.chmod(entry.mode)


def _is_intact(path: Path, entry: Entry) -> bool:
    if entry.kind == "file":
        return filecmp.cmp(path, entry.content, shallow=False)
    before = Path(entry.content).read_bytes()
    with path.open("rb") as file:  # Some of the new lines may be another program's.
        return file.read(len(before)) == before
