"""Putting back the files that confirming has changed, so that the first run's are what is left.

Another program may have changed a file as well, and there is no telling. So a version is dropped
only if the run has made the file. Any other is kept, and the user is told where.
"""

import contextlib
import json
import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

from pytest_hermetic._confirm.in_use import InUse
from pytest_hermetic._confirm.journal import BEGAN, JOURNAL, LARGEST, Entry
from pytest_hermetic._confirm.listing import Listing

_COARSEST_CLOCK = 2
_MOST_NAMED = 10


class Undo:
    """The journal cannot see all that programs do. So what the first run changed is copied too."""

    def __init__(self, folder: Path, before_run: Listing, run_began: float, in_use: InUse) -> None:
        self._folder, self._before_run = folder, before_run
        self._after_tests = Listing(before_run.root)
        self._output: dict[Path, Entry] = {}
        self._has_run_programs = False
        self.kept: set[Path] = set()
        """What must stay in the folder, since nothing else has its content."""
        room, since = LARGEST, run_began - _COARSEST_CLOCK
        for file in self._after_tests.files:
            with contextlib.suppress(OSError):
                found = os.stat(file)
                is_output = max(found.st_mtime, found.st_ctime) >= since and found.st_size <= room
                if is_output and in_use.may_copy(path := Path(file)):
                    room -= found.st_size
                    copy = shutil.copyfile(path, folder / f"{len(self._output)}-{path.name}")
                    facts = stat.S_IMODE(found.st_mode), found.st_mtime_ns
                    self._output[path] = Entry("seen", file, str(copy), *facts)
        (folder / JOURNAL).touch()
        (folder / BEGAN).write_text(str(since), encoding="ascii")

    def run(self) -> Iterator[str]:
        """Yield what the user must be told."""
        entries = [*self._entries()]
        noted, in_use = {Path(each.path) for each in entries}, InUse()
        # What Python deletes is in the journal. Without a program, the others went by another hand.
        missing = [path for path in self._output if not os.path.lexists(path)]
        others = sorted(self._output.keys() - noted - {*missing})
        first = [self._output[path] for path in missing if self._has_run_programs]
        told = []
        # A link that has taken a folder's place would lead the folder's files astray.
        for path in sorted(Path(each.path) for each in entries if each.kind == "folder"):
            with contextlib.suppress(OSError):
                if path.is_symlink():
                    path.unlink()
        for entry in (*first, *reversed(entries), *(self._output[path] for path in others)):
            try:
                told.append(self._undo(entry, in_use.may_put_back(Path(entry.path), noted)))
            except OSError as error:
                copy = f" Its copy is {entry.content}." if entry.modified else ""
                self.kept.update([Path(entry.content)] if copy else [])
                yield f"Confirming could not put back {entry.path}: {error.strerror}.{copy}"
        yield from (told := [*filter(None, told)])[:_MOST_NAMED]
        if more := told[_MOST_NAMED:]:
            yield f"Versions of {len(more)} more files are kept in {self._folder}."
        if self._has_run_programs and (left := self._left(entries)):
            names = ", ".join(left[:_MOST_NAMED]) + ", and more" * (len(left) > _MOST_NAMED)
            yield f"A program made these during confirming, and they are left as they are: {names}."

    def _undo(self, entry: Entry, is_free: bool) -> str:
        path = Path(entry.path)
        if entry.is_users and self._after_tests.lacks(path) and _has_content(path):
            # It may hold what a fixture has taken out of a server's database.
            kept = self._keep(path, "new", path)
            path.unlink()
            return f"Confirming made {path}, which is moved to {kept}."
        if not (entry.modified and path.is_file() and not path.is_symlink()) or _is_intact(entry):
            if not os.path.lexists(path) or (entry.kind != "seen" and is_free):
                _put_back(entry)
            return _added_to(entry) if entry.kind == "appended" else ""
        is_older = self._before_run.lacks(path) is False
        is_in_doubt = entry.kind in ("seen", "touched", "database")
        if not is_free or is_in_doubt or (entry.kind == "named" and is_older):
            kept = self._keep(Path(entry.content), "first-run", path)
            return f"{path} changed during confirming. The first run's version is kept as {kept}."
        is_output = entry.kind == "file" and self._before_run.lacks(path)
        if is_output or self._before_run.is_cache(path):
            _put_back(entry)
            return ""
        kept = self._keep(path, "replaced", path)
        _put_back(entry)
        return (
            f"Confirming changed {path}, which is put back. In case another program changed it "
            f"too, that version is kept as {kept}."
        )

    def _keep(self, version: Path, kind: str, path: Path) -> Path:
        self.kept.add(self._folder / kind)
        kept = self._folder / kind / (whole := path.resolve()).relative_to(whole.anchor)
        kept.parent.mkdir(parents=True, exist_ok=True)
        return shutil.copyfile(version, kept)

    def _left(self, entries: list[Entry]) -> list[str]:
        made = {Path(each.path) for each in entries if each.kind == "absent"}
        now = map(Path, Listing(self._after_tests.root).files)
        left = {*filter(os.path.lexists, made), *filter(self._after_tests.lacks, now)}
        return sorted(str(path) for path in left if left.isdisjoint(path.parents))

    def _entries(self) -> Iterator[Entry]:
        lines = (self._folder / JOURNAL).read_bytes().split(b"\n")[:-1]
        entries, new = (Entry(*json.loads(line)) for line in lines), set[Path]()
        # A copy is noted again when more is done to its file.
        latest = {each.content if each.modified else n: each for n, each in enumerate(entries)}
        for entry in latest.values():
            path = Path(entry.path)
            if entry.kind == "program":
                self._has_run_programs = True
            elif entry.kind in ("database", "appended") and self._before_run.lacks(path):
                # The run has made it. The project's log may have other writers even so.
                yield entry._replace(kind="shared" if entry.is_users else "file")
            elif entry.kind not in ("absent", "new"):
                yield entry
            elif (lacks := self._after_tests.lacks(path)) is False:
                if path in self._output:
                    yield self._output[path]._replace(kind="file")
            elif lacks or not self._has_run_programs or entry.kind == "new" or path.parent in new:
                new.add(path)
                yield entry._replace(kind="absent")


def _put_back(entry: Entry) -> None:
    path = Path(entry.path)
    is_folder = path.is_dir() and not path.is_symlink()
    if entry.kind == "absent":
        if not is_folder:
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                path.unlink()
        elif all(each.is_fifo() for each in path.iterdir()):  # Python tells nobody of a new one.
            shutil.rmtree(path)  # Anything else that is still inside is another program's.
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


def _added_to(entry: Entry) -> str:
    size = os.stat(entry.content).st_size
    if os.stat(entry.path).st_size <= size:
        return ""
    return (
        f"Confirming added to {entry.path}, after byte {size:,}. That is left as it is, in case "
        "another program added some of it."
    )


def _has_content(path: Path) -> bool:
    return path.is_file() and not path.is_symlink() and path.stat().st_size > 0


def _is_intact(entry: Entry) -> bool:
    before = Path(entry.content).read_bytes()
    with Path(entry.path).open("rb") as file:  # Lines that were added may be another program's.
        return file.read(len(before) + (entry.kind not in ("appended", "seen", "named"))) == before
