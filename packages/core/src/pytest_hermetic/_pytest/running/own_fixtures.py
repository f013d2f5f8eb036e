"""Naming the fixture that the user can edit, where a library's fixture did the work for it."""

import inspect
from collections.abc import Iterable, Iterator
from typing import Any

import pytest

from pytest_hermetic._blame.libraries import Libraries
from pytest_hermetic._violation.violation import Violation


def blamed_on_own_fixtures(
    causes: Iterable[Violation], item: pytest.Item, libraries: Libraries
) -> Iterator[Violation]:
    """A cause comes once for each fixture that asks for it, since all of them must change."""
    info = getattr(item, "_fixtureinfo", None)
    for cause in causes:
        owners = []
        if info is not None and cause["fixture"]:
            owners = _Fixtures(info, libraries).owners(cause["fixture"], frozenset())
        if not owners:
            yield cause
        for owner in sorted(set(owners)):
            yield {**cause, "fixture": owner}


class _Fixtures:
    def __init__(self, info: Any, libraries: Libraries) -> None:
        self._definitions = info.name2fixturedefs
        self._of_the_test = info.initialnames
        self._libraries = libraries

    def owners(self, name: str, seen: frozenset[str]) -> list[str]:
        """Return the user's nearest fixtures, or else the one that the test itself names."""
        if name not in self._definitions or self._is_users(name):
            return [name]
        owners = [name] if name in self._of_the_test else []
        for other, definitions in self._definitions.items():
            if other != name and other not in seen and name in definitions[-1].argnames:
                owners += self.owners(other, seen | {name})
        return owners

    def _is_users(self, name: str) -> bool:
        code = getattr(inspect.unwrap(self._definitions[name][-1].func), "__code__", None)
        return code is not None and self._libraries.is_users(code.co_filename)
