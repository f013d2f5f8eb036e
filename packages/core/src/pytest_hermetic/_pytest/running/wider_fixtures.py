"""Noting which fixtures of wider scope use a resource, while sizes are suggested or confirmed.

No test is charged for what such a fixture does. But suppose that it reads a file into a cache. A
later test that lacks the fixture then looks small, though it would read the file if it ran alone.
Confirming must know of that.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import pytest

from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._model.timing import WallTimer
from pytest_hermetic._report.suggestions import exceeded


class WiderFixtures:
    def __init__(self, guard: Guard, time_limits: Mapping[str, float]) -> None:
        self._guard = guard
        self._time_limits = time_limits
        self._by_size: dict[str, set[str]] = defaultdict(set)

    @contextlib.contextmanager
    def watching(self, definition: Any, item: pytest.Item | None) -> Iterator[None]:
        """Enclose a fixture's set-up."""
        now = WallTimer().now
        began = now()
        with self._guard.watching_apart() as watch:
            try:
                yield
            finally:
                causes, _ = watch.record.take()
                for size in exceeded(causes, now() - began, self._time_limits):
                    self._by_size[size].add(_name(definition, item))

    def exceeding(self, size: str) -> set[str]:
        """Return the fixtures whose set-up has done what this size does not allow."""
        return self._by_size.get(size, set())

    def exceeded_sizes(self) -> list[str]:
        return list(self._by_size)


def wider_definitions_of(item: pytest.Item) -> list[Any]:
    """Return the wider fixtures that a test names, directly or not, or has asked for as it ran."""
    named = getattr(getattr(item, "_fixtureinfo", None), "name2fixturedefs", {})
    asked = getattr(getattr(item, "_request", None), "_fixture_defs", {})
    definitions = [each for overrides in named.values() for each in overrides]
    definitions += asked.values()
    return [each for each in definitions if each.scope != "function"]


def wider_fixtures_of(item: pytest.Item) -> set[str]:
    return {_name(each, item) for each in wider_definitions_of(item)}


def _name(definition: Any, item: pytest.Item | None) -> str:
    """A fixture with parameters has a name for each of them."""
    indices = getattr(getattr(item, "callspec", None), "indices", {})
    return f"{definition.baseid}::{definition.argname}[{indices.get(definition.argname, '')}]"
