"""Putting back the files that confirming has changed, so that the first run's are what is left."""

import contextlib
import json
import os
import shutil
import stat
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from pytest_hermetic._confirm.journal import BEGAN, JOURNAL, LARGEST, Entry

_NOT_THE_PROJECTS = {".git", ".hg", ".tox", ".nox", "__pycache__", "node_modules"}
_MOST_LISTED = 50_000
_COARSEST_CLOCK = 2


class Listing:
    """The names in a project's folders at one moment."""

    def __init__(self, root: Path) -> None:
        self.root = root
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
    """The journal cannot see all that programs do. So what the first run changed is copied too."""

    def __init__(self, folder: Path, before_tests: Listing, run_began: float) -> None:
        self._folder, self._before_tests = folder, before_tests
        self._after_tests = Listing(before_tests.root)
        self._output: dict[Path, Entry] = {}
        self.kept: set[Path] = set()
        """The copies that must stay, since nothing else has their content."""
        room, since = LARGEST, run_began - _COARSEST_CLOCK
        for path in self._after_tests.files:
            with contextlib.suppress(OSError):
                found = path.stat()
                if max(found.st_mtime, found.st_ctime) >= since and found.st_size <= room:
                    room -= found.st_size
                    copy = shutil.copyfile(path, folder / f"{len(self._output)}-{path.name}")
                    facts = stat.S_IMODE(found.st_mode), found.st_mtime_ns
                    self._output[Path(path)] = Entry("appended", path.path, str(copy), *facts)
        (folder / JOURNAL).touch()
        (folder / BEGAN).write_text(str(since), encoding="ascii")

    def run(self) -> Iterator[str]:
        """Yield what the user must be told."""
        missing = [each for each in self._output.values() if not os.path.lexists(each.path)]
        entries = [*self._entries()]
        for entry in (*missing, *reversed(entries)):
            try:
                if entry.kind == "named" and os.path.isfile(entry.path) and not _is_intact(entry):
                    other = Path(f"{entry.content}-{Path(entry.path).name}")
                    self.kept.add(shutil.copyfile(entry.path, other))
                    yield (
                        f"Confirming changed {entry.path}, which is put back. In case another "
                        f"program changed it too, that version is kept as {other}."
                    )
                _put_back(entry)
            except OSError as error:
                copy = f" Its copy is {entry.content}." if entry.modified else ""
                self.kept.update([Path(entry.content)] if copy else [])
                yield f"Confirming could not put back {entry.path}: {error.strerror}.{copy}"
        for path in self._output.keys() - {Path(each.path) for each in entries}:
            with contextlib.suppress(OSError):
                if not _is_intact(entry := self._output[path]):
                    self.kept.add(Path(entry.content))
                    yield (
                        f"{path} changed during confirming. In case a fixture's program did that, "
                        f"the first run's version is kept as {entry.content}."
                    )

    def _entries(self) -> Iterator[Entry]:
        after_program, new = False, set()
        for line in (self._folder / JOURNAL).read_bytes().split(b"\n")[:-1]:
            entry = Entry(*json.loads(line))
            path = Path(entry.path)
            if entry.kind == "program":
                after_program = True
            elif entry.kind == "appended" and self._before_tests.lacks(path):
                yield entry._replace(kind="file")  # Nobody else writes to it.
            elif entry.kind not in ("absent", "new"):
                yield entry
            elif (lacks := self._after_tests.lacks(path)) is False:
                if path in self._output:
                    yield self._output[path]._replace(kind="file")
            elif lacks or not after_program or entry.kind == "new" or path.parent in new:
                new.add(path)
                yield entry._replace(kind="absent")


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
    elif path.is_symlink() or not path.exists() or not _is_intact(entry):
        if path.is_symlink() or not os.access(path, os.W_OK):
            path.unlink(missing_ok=True)
        shutil.copyfile(entry.content, path)  # In place: the first process may have it open.
        with contextlib.suppress(OSError):  # It may be another user's.
            os.utime(path, ns=(entry.modified, entry.modified))
    if stat.S_IMODE(path.stat().st_mode) != entry.mode:
        path.chmod(entry.mode)


def _is_intact(entry: Entry) -> bool:
    before = Path(entry.content).read_bytes()
    with Path(entry.path).open("rb") as file:  # Lines that were added may be another program's.
        return file.read(len(before) + (entry.kind == "file")) == before
