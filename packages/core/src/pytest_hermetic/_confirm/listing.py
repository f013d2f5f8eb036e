"""Which files a project had at one moment."""

import contextlib
import os
from collections import deque
from pathlib import Path

_NOT_THE_PROJECTS = {".git", ".hg", ".tox", ".nox", "__pycache__", "node_modules"}
_MOST_LISTED = 50_000


class Listing:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.files: list[str] = []
        self._names: dict[Path, set[str]] = {}
        folders, room = deque([root]), _MOST_LISTED
        while folders and room > 0:
            with contextlib.suppress(OSError):
                found = list(os.scandir(folder := folders.popleft()))
                names = self._names[folder] = {each.name for each in found}
                room -= len(found)
                for each in found if folder == root or "pyvenv.cfg" not in names else ():
                    if each.is_file(follow_symlinks=False):
                        self.files.append(each.path)
                    elif each.is_dir(follow_symlinks=False) and each.name not in _NOT_THE_PROJECTS:
                        folders.append(Path(each))

    def lacks(self, path: Path) -> bool | None:
        """Return None for a place that was not listed."""
        if path.parent in self._names:
            return path.name not in self._names[path.parent]
        return (path != path.parent and self.lacks(path.parent)) or None

    def is_cache(self, path: Path) -> bool:
        """A project is no cache for lying in one."""
        own = (folder for folder in path.parents if not self.root.is_relative_to(folder))
        return any(os.path.exists(folder / "CACHEDIR.TAG") for folder in own)
