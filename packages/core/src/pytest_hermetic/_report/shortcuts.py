"""The few lines of settings that would take the place of most size markers."""

import json
import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from pytest_hermetic._model.sizes import SIZES
from pytest_hermetic._report.results import Result
from pytest_hermetic._settings.options import SIZE_TABLES, TABLE

Name = tuple[str, str]
"""A setting, and a key of it."""

_MOST_KEYS = 8
_MOST_TRIED = 12
_LEAST_SAVED = 2
"""A key that saves one marker is no shorter than the marker."""
_UNKNOWN = -1


class _Test(NamedTuple):
    """Its sizes are ranks."""

    levels: tuple[str, ...]
    """Its file, its classes and its function."""
    need: int
    names: frozenset[Name]
    size: int
    is_sized_by_name: bool
    has_failed: bool


class Shortcut(NamedTuple):
    sizes: Mapping[Name, int]
    saved: int
    """How many fewer markers apply would write."""

    def lines(self) -> Iterator[str]:
        yield f"[tool.{TABLE}]"
        for table in SIZE_TABLES:
            keys = [
                f'{_as_key(table, key)} = "{SIZES[rank]}"'
                for (setting, key), rank in self.sizes.items()
                if setting == table
            ]
            if keys:
                yield f"{table} = {{ {', '.join(keys)} }}"


def shortcut(results: Iterable[Result], taken: Collection[str]) -> Shortcut | None:
    """Offer none of the tables that are `taken`: a second one could not be pasted."""
    tests = [_test(result, taken) for result in results if result.traits["sized_by"] != "marker"]
    needs = sorted({test.need for test in tests} - {_UNKNOWN})
    if not needs:
        return None
    starts: list[dict[Name, int]] = [{}]
    if "sizes" not in taken:
        folder = posixpath.commonpath([posixpath.dirname(test.levels[0]) for test in tests])
        starts = [{("sizes", folder or "."): need} for need in needs]
    best = min((_extended(start, tests) for start in starts), key=lambda it: _markers(it, tests))
    before = _markers({}, tests)
    saved = before - _markers(best, tests)
    is_worthwhile = saved > before / 2 and saved > max(len(best), _LEAST_SAVED)
    return Shortcut(best, saved) if is_worthwhile else None


def _test(result: Result, taken: Collection[str]) -> _Test:
    ranks = {size.value: size.rank for size in SIZES}
    path, _, name = result.nodeid.partition("::")
    folders = path.split("/")[:-1]
    names = {("sizes", "/".join(folders[: depth + 1])) for depth in range(len(folders))}
    names |= {(setting, key) for setting, key in result.traits["names"]}
    return _Test(
        levels=(path, *name.partition("[")[0].split("::")),
        need=ranks.get((result.suggestion and result.suggestion["size"]) or "", _UNKNOWN),
        names=frozenset(each for each in names if each[0] not in taken),
        size=ranks.get(result.size or "", _UNKNOWN),
        is_sized_by_name=result.traits["sized_by"] == "name",
        has_failed=result.outcome in ("failed", "error"),
    )


def _extended(sizes: dict[Name, int], tests: Sequence[_Test]) -> dict[Name, int]:
    """Add the key that saves most, again and again. It makes no test larger than it must be."""
    least: dict[Name, int] = {}
    for test in tests:
        for name in test.names if test.need != _UNKNOWN else ():
            least[name] = min(least.get(name, test.need), test.need)
    while len(sizes) < _MOST_KEYS:
        reach = Counter(
            name
            for test in tests
            if (size := _size(sizes, test)) < test.need
            for name in sorted(test.names)
            if name not in sizes and least[name] > max(size, 0)
        )
        names = sorted(reach, key=lambda name: (-reach[name], _preference(name)))[:_MOST_TRIED]
        markers = {name: _markers(sizes | {name: least[name]}, tests) for name in names}
        best = min(names, key=markers.__getitem__, default=None)
        if best is None or markers[best] > _markers(sizes, tests) - _LEAST_SAVED:
            break
        sizes = sizes | {best: least[best]}
    return sizes


def _preference(name: Name) -> tuple[bool, Name]:
    """Of equals, a marker says most about why a test has its size."""
    return name[0] != "sizes_by_marker", name


def _size(sizes: Mapping[Name, int], test: _Test) -> int:
    matched = sorted(name for name in sizes if name in test.names or name == ("sizes", "."))
    by_name = [sizes[name] for name in matched if name[0] != "sizes"]
    by_path = [sizes[name] for name in matched if name[0] == "sizes"]
    if test.is_sized_by_name:
        by_name.append(test.size)
    return max(by_name, default=by_path[-1] if by_path else test.size)


def _markers(sizes: Mapping[Name, int], tests: Sequence[_Test], depth: int = 0) -> int:
    """Count as apply writes: one for a file or a class whose tests agree, or else for each."""
    groups = defaultdict(list)
    for test in tests:
        groups[test.levels[depth]].append(test)
    count = 0
    for group in groups.values():
        if all(test.need in (_UNKNOWN, _size(sizes, test)) for test in group):
            continue
        is_function = any(len(test.levels) == depth + 1 for test in group)
        if is_function:
            count += not any(test.has_failed for test in group)
        elif len({test.need for test in group}) == 1:
            count += 1
        else:
            count += _markers(sizes, group, depth + 1)
    return count


def _as_key(table: str, key: str) -> str:
    is_bare = table != "sizes" and re.fullmatch(r"\w+", key, re.ASCII)
    return key if is_bare else json.dumps(key, ensure_ascii=False)
