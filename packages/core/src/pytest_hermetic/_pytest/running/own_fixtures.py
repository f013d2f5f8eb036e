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
            owners = _owners(cause["fixture"], info, libraries, seen=frozenset())
        if not owners:
            yield cause
        for owner in sorted(set(owners)):
            yield {**cause, "fixture": owner}


def _owners(name: str, info: Any, libraries: Libraries, seen: frozenset[str]) -> list[str]:
    """Return the user's nearest fixtures, or else the one that the test itself names."""
    by_name = info.name2fixturedefs
    if name not in by_name or _is_users(by_name[name][-1], libraries):
        return [name]
    owners = [name] if name in info.initialnames else []
    for other, definitions in by_name.items():
        if other != name and other not in seen and name in definitions[-1].argnames:
            owners += _owners(other, info, libraries, seen | {name})
    return owners


def _is_users(definition: Any, libraries: Libraries) -> bool:
    code = getattr(inspect.unwrap(definition.func), "__code__", None)
    return code is not None and libraries.is_users(code.co_filename)
