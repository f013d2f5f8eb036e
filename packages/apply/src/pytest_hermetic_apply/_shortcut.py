"""A few lines of settings can often take the place of hundreds of size markers.

If every test that uses the `db` fixture is medium, `sizes_by_fixture = { db = "medium" }` sizes
them all. This module searches for such keys, among the tests' folders, markers and fixtures.
"""

import json
import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from pytest_hermetic import TestSize
from pytest_hermetic_apply._facts import BY_MARKER, BY_PATH, TABLES, Collected, Name
from pytest_hermetic_apply._planner import largest

Sizes = Mapping[Name, TestSize]

_MOST_KEYS = 8
_MOST_TRIED = 12
_LEAST_SAVED = 2
"""A key that saves one marker is no shorter than the marker."""
_EVERYWHERE = BY_PATH, "."


class _Test(NamedTuple):
    facts: Collected
    need: TestSize
    #: Its file, its classes and its function.
    levels: list[str]


def best_sizes(
    collected: Sequence[Collected], needs: Mapping[str, TestSize], taken: Collection[str]
) -> Sizes:
    """Offer none of the tables that are `taken`: a second one could not be pasted."""
    tests = [
        _Test(it, needs[it.nodeid], it.name.split("::"))
        for it in collected
        if it.nodeid in needs and not it.has_own_size
    ]
    starts: list[Sizes] = [{}]
    if tests and BY_PATH not in taken:
        folder = posixpath.commonpath([posixpath.dirname(it.levels[0]) for it in tests])
        needed = {it.need for it in tests}
        starts = [{(BY_PATH, folder or "."): size} for size in TestSize if size in needed]
    extended = (_extended(start, tests, taken) for start in starts)
    return min(extended, key=lambda sizes: _estimate(sizes, tests))


def size_under(sizes: Sizes, test: Collected) -> TestSize | None:
    """Return what the settings would give the test, with these added to them."""
    matched = sorted(name for name in sizes if name in test.names or name == _EVERYWHERE)
    by_name: list[TestSize | None] = [sizes[name] for name in matched if name[0] != BY_PATH]
    by_path = [sizes[name] for name in matched if name[0] == BY_PATH]
    if test.is_sized_by_name:
        by_name.append(test.setting_size)
    if by_name:
        return largest(by_name)
    return by_path[-1] if by_path else test.setting_size


def as_lines(sizes: Sizes) -> Iterator[str]:
    yield "[tool.pytest-hermetic]"
    for table in TABLES:
        keys = [f'{_as_key(name)} = "{size}"' for name, size in sizes.items() if name[0] == table]
        if keys:
            yield f"{table} = {{ {', '.join(keys)} }}"


def _extended(sizes: Sizes, tests: Sequence[_Test], taken: Collection[str]) -> Sizes:
    """Add the key that saves most, again and again. It makes no test larger than it must be."""
    least: dict[Name, TestSize] = {}
    for test in tests:
        for name in test.facts.names:
            if name not in least or test.need.rank < least[name].rank:
                least[name] = test.need
    while len(sizes) < _MOST_KEYS:
        reach = Counter[Name]()  # How many tests that are too small each key would raise.
        for test in tests:
            size = largest([size_under(sizes, test.facts)])
            if size.rank < test.need.rank:
                free = (it for it in test.facts.names if it[0] not in taken and it not in sizes)
                reach.update(name for name in free if least[name].rank > size.rank)
        # Of equals, a marker says most about why a test has its size.
        names = sorted(reach, key=lambda name: (-reach[name], name[0] != BY_MARKER, name))
        tried = [{**sizes, name: least[name]} for name in names[:_MOST_TRIED]]
        best = min(tried, key=lambda each: _estimate(each, tests), default=sizes)
        if _estimate(best, tests) > _estimate(sizes, tests) - _LEAST_SAVED:
            break
        sizes = best
    return sizes


def _estimate(sizes: Sizes, tests: Sequence[_Test], depth: int = 0) -> int:
    """Count the markers roughly, and far quicker than the planner: it only compares settings."""
    groups = defaultdict(list)
    for test in tests:
        groups[test.levels[depth]].append(test)
    count = 0
    for group in groups.values():
        if all(test.need is size_under(sizes, test.facts) for test in group):
            continue
        is_function = any(len(test.levels) == depth + 1 for test in group)
        if is_function or len({test.need for test in group}) == 1:
            count += 1
        else:
            count += _estimate(sizes, group, depth + 1)
    return count


def _as_key(name: Name) -> str:
    table, key = name
    is_bare = table != BY_PATH and re.fullmatch(r"\w+", key, re.ASCII)
    return key if is_bare else json.dumps(key, ensure_ascii=False)
