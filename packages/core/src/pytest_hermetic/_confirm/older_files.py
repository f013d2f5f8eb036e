"""Which of the files that were there before the run a fixture has changed."""

import contextlib
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from _pytest_hermetic_child.real import Real
from pytest_hermetic._confirm.in_use import InUse, held_open
from pytest_hermetic._confirm.listing import Listing
from pytest_hermetic._confirm.older_data import OlderData
from pytest_hermetic._model.timing import WallTimer

_TICK = 0.01
"""The seconds by which a file's time may lag behind the clock."""


class OlderFiles:
    """Those of the project, and of the repository or the working folder that it lies in."""

    def __init__(self, root: Path, working: Path) -> None:
        around = (each for each in root.parents if each == working or (each / ".git").exists())
        outer = None if (root / ".git").exists() else next(around, None)
        self.listing = Listing(root)
        self.data = OlderData(self.listing, outer or root)
        self._paths = {*self.listing.files, *(Listing(outer).files if outer else ())}
        self._present: list[str] | None = None
        self._gone: list[str] = []
        self._inherited = {*held_open()}
        self.held_open: list[str] = []
        self._roots = {root, *root.parents}
        self._epoch = time.time() - WallTimer().now()  # Later, the clock may be frozen.

    def before_fixtures(self) -> None:
        """One that a hook has removed already, such as `.coverage`, is no fixture's doing."""
        if self._present is None:
            self._present = sorted(filter(os.path.lexists, self._paths))
            self._gone = sorted(self._paths.difference(self._present))
            opened = {*held_open()} - self._inherited
            self.held_open = [each for each in opened if not self.data.is_new(each)]

    def written_since(self, paths: Iterable[str], began: float) -> set[str]:
        changed = (e for e in paths if os.path.exists(e) and os.stat(e).st_mtime >= began)
        return {each.removeprefix(os.path.join(self.listing.root, "")) for each in changed}

    def changed_since(self, moment: float) -> Iterator[str]:
        """Leave out logs and caches. The moment is a `WallTimer`'s."""
        since = self._epoch + moment - _TICK
        changed = [Path(each) for each in self._present or () if _last_change(each) >= since]
        changed += (Path(each) for each in self._gone if self._has_come_back(each, since))
        if changed:
            in_use = InUse()
            for path in changed:
                is_log = path.name.rpartition(".")[2] == "log" or in_use.is_a_log(path)
                if not (is_log or self.listing.is_cache(path)):
                    yield str(path)

    def among(self, paths: Iterable[str]) -> Iterator[str]:
        """Yield those that are older than the run, as the summary shows them."""
        return (os.path.relpath(each, self.listing.root) for each in paths if each in self._paths)

    def _has_come_back(self, path: str, since: float) -> bool:
        """Moving a folder changes the time of no file in it."""
        way = (each for each in (Path(path), *Path(path).parents) if each not in self._roots)
        return os.path.lexists(path) and any(_last_change(str(each)) >= since for each in way)


def _last_change(path: str) -> float:
    try:
        latest = Real.lstat(path).st_ctime
    except OSError:  # It has been moved or removed, which changed its folder.
        return 0 if path == (folder := os.path.dirname(path)) else _last_change(folder)
    for part in () if path.endswith(".py") else (f"{path}-wal", f"{path}.wal"):
        with contextlib.suppress(OSError):  # A database's changes go there first.
            latest = max(latest, found.st_ctime) if (found := Real.lstat(part)).st_size else latest
    return latest
