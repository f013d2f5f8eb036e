"""The `sizes` setting, which gives a size to each folder, file or glob.

Several patterns may match one file, as `tests` and `tests/unit` do. The pattern that matches
furthest down the path wins. Of equals, the one with fewer wildcards wins, and then the bigger size.
"""

import re
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path

from pytest_hermetic._model.sizes import TestSize
from pytest_hermetic._settings.entries import Entry

Parts = tuple[str, ...]


class PathSizes:
    def __init__(self, entries: Mapping[str, Entry], root: Path) -> None:
        self._root = root
        self._rules: dict[Parts, tuple[TestSize, str]] = {}
        for pattern, entry in entries.items():
            size = entry.as_size()
            if "::" in pattern or re.match(r"[/\\]|\w:", pattern):
                raise entry.error("it must be a folder, file or glob, from the root directory.")
            parts = tuple(each for each in re.split(r"[/\\]", pattern) if each not in ("", "."))
            if self._rules.setdefault(parts, (size, pattern))[0] is not size:
                raise entry.error(f"{self._rules[parts][1]!r} gives the same path another size.")
        self._known: dict[Path, TestSize | None] = {}

    def of(self, path: Path) -> TestSize | None:
        if path not in self._known:
            self._known[path] = self._best_match(path)
        return self._known[path]

    def _best_match(self, path: Path) -> TestSize | None:
        if not path.is_relative_to(self._root):
            return None
        parts = path.relative_to(self._root).parts
        matches = []
        for pattern, (size, _) in self._rules.items():
            depth = _depth(pattern, parts)
            if depth is not None:
                matches.append((depth, _specificity(pattern), size.rank, size))
        return max(matches)[-1] if matches else None

    def unmatched(self) -> Iterator[str]:
        """Yield the patterns that match nothing on disk, whichever tests this run has chosen."""
        inside = [path for path in self._known if path.is_relative_to(self._root)]
        seen = [path.relative_to(self._root).parts for path in inside]
        for parts, (_, pattern) in self._rules.items():
            has_matched = any(_depth(parts, each) is not None for each in seen)
            if not has_matched and not _exists(self._root, parts):
                yield pattern


def _depth(pattern: Parts, path: Parts) -> int | None:
    """Return how many of the path's names the pattern covers, or None if it does not match."""
    if not pattern or pattern == ("**",):
        return 0
    if pattern[0] == "**":
        depths = ((skip, _depth(pattern[1:], path[skip:])) for skip in range(len(path)))
        return max((skip + depth for skip, depth in depths if depth is not None), default=None)
    if not path or not (path[0] == pattern[0] or fnmatchcase(path[0], pattern[0])):
        return None
    rest = _depth(pattern[1:], path[1:])
    # `tests/*` says no more than `tests` does.
    return None if rest is None else rest + bool(rest or pattern[0] != "*")


def _specificity(pattern: Parts) -> tuple[int, int]:
    """Return the number of names that have no wildcard, and then that of plain characters."""
    text = "".join(pattern)
    names = sum(not set(each) & set("*?[") for each in pattern)
    return names, len(text) - text.count("*") - text.count("?")


def _exists(folder: Path, parts: Parts) -> bool:
    if not parts or parts == ("**",):
        return True
    try:
        if parts[0] == "**":
            return any(_exists(each, parts[1:]) for each in folder.glob("**/"))
        names = (each for each in folder.iterdir() if _depth(parts[:1], (each.name,)) is not None)
        return any(_exists(each, parts[1:]) for each in names)
    except OSError:
        return False
