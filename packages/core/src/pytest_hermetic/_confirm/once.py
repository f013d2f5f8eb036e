"""Finding the fixtures that must not run a second time.

The journal undoes what Python does to files. It cannot undo what a program or a database does, and
to undo half of a fixture's work can lose data. So can a second run that is left as it is, in a
project that has `Endings`.
"""

import contextlib
import os
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pytest_hermetic._confirm.in_use import InUse
from pytest_hermetic._confirm.listing import Listing
from pytest_hermetic._model.timing import WallTimer
from pytest_hermetic._report.results import Results
from pytest_hermetic._report.suggestions import unconfirmed
from pytest_hermetic._violation.violation import Violation

_HARMLESS = ("filesystem", "sleep")
_TICK = 0.01
"""The seconds by which a file's time may lag behind the clock."""


def is_beyond_undoing(causes: Iterable[Violation]) -> bool:
    return any(cause["resource"] not in _HARMLESS for cause in causes)


class OlderFiles:
    """Those of the project, and of the repository or the working folder that it lies in."""

    def __init__(self, root: Path, working: Path) -> None:
        around = (each for each in root.parents if each == working or (each / ".git").exists())
        outer = None if (root / ".git").exists() else next(around, None)
        self.listing = Listing(root)
        files = *self.listing.files, *(Listing(outer).files if outer else ())
        self._paths = {file.path for file in files}
        self._present: list[str] | None = None
        self._epoch = time.time() - WallTimer().now()  # Later, the clock may be frozen.
        appended: set[tuple[str, str]] = set()
        working_folder, text_of = os.getcwd, os.fsdecode

        def hook(event: str, args: tuple[Any, ...]) -> None:
            if event == "open" and args[2] & os.O_APPEND:
                with contextlib.suppress(OSError, TypeError):  # It may be a descriptor.
                    appended.add((working_folder(), text_of(args[0])))

        self._appended = appended
        sys.addaudithook(hook)

    def before_fixtures(self) -> None:
        """One that a hook has removed already, such as `.coverage`, is no fixture's doing."""
        if self._present is None:
            self._present = sorted(filter(os.path.lexists, self._paths))

    def changed_since(self, moment: float) -> Iterator[str]:
        """Leave out logs and caches. The moment is a `WallTimer`'s."""
        since = self._epoch + moment - _TICK
        if changed := [Path(each) for each in self._present or () if _last_change(each) >= since]:
            in_use = InUse()
            logs = {os.path.realpath(os.path.join(*each)) for each in self._appended.copy()}
            for path in changed:
                is_cache = any(os.path.exists(folder / "CACHEDIR.TAG") for folder in path.parents)
                if not (is_cache or os.path.realpath(path) in logs or in_use.is_a_log(path)):
                    yield str(path)

    def give_up_tests(self, results: Results, ending: str) -> None:
        """In the first process, which has listed the files before any worker could make one."""
        fixtures = results.fixtures.items()
        changed = {name: [*filter(self._paths.__contains__, e["changed"])] for name, e in fixtures}
        for result in results:
            if not (before := result.suggestion) or before["size"] not in results.exceeded:
                continue
            lasting = (results.fixtures[name]["is_beyond_undoing"] for name in result.fixtures)
            if paths := [path for name in result.fixtures for path in changed[name]]:
                shown = os.path.relpath(paths[0], self.listing.root)
                result.suggestion = unconfirmed(before, "data", shown)
            elif ending and (any(lasting) or is_beyond_undoing(before["causes"])):
                result.suggestion = unconfirmed(before, "ending", ending)


def _last_change(path: str) -> float:
    try:
        latest = os.lstat(path).st_ctime
    except OSError:  # It has been moved or removed, which changed its folder.
        return 0 if path == (folder := os.path.dirname(path)) else _last_change(folder)
    for part in () if path.endswith(".py") else (f"{path}-wal", f"{path}.wal"):
        with contextlib.suppress(OSError):  # A database's changes go there first.
            latest = max(latest, found.st_ctime) if (found := os.lstat(part)).st_size else latest
    return latest
