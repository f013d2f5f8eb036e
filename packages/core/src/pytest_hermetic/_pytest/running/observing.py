"""Working out what size a test needs, in a run that suggests sizes.

Such a run guards every test as a small one, and refuses nothing. The violations on a test's record
are then the causes that keep it from being small. This module turns them into a suggestion, in the
process that ran the test, and adds what the controller needs in order to confirm it.
"""

import inspect
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pytest

from pytest_hermetic._blame.libraries import Libraries
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._guard.test import GuardedTest
from pytest_hermetic._pytest import Plugin
from pytest_hermetic._pytest.running.wider_fixtures import (
    WiderFixtures,
    wider_definitions_of,
    wider_fixtures_of,
)
from pytest_hermetic._pytest.sizes.sizing import has_own_size
from pytest_hermetic._report.results import Payload, Traits
from pytest_hermetic._report.suggestions import exceeded, suggest, unconfirmed
from pytest_hermetic._violation.violation import Violation


class Observer(Plugin):
    def __init__(self, guard: Guard, wider: WiderFixtures, limits: Mapping[str, float]) -> None:
        self._guard = guard
        self._wider = wider
        self._limits = limits
        self._has_filled = False
        """Whether a test may have filled a cache by doing more than a medium one may."""
        self._shared_ids: set[str] = set()
        self._servers_sent = 0

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        """Find the ids that two tests share, as a doctest and a function named after a module."""
        kinds: dict[str, type] = {}
        for item in session.items:
            if kinds.setdefault(item.nodeid, type(item)) is not type(item):
                self._shared_ids.add(item.nodeid)

    def observe(self, item: pytest.Item, test: GuardedTest, payload: Payload) -> None:
        """Fill in the payload. If the test has not passed, the summary drops the suggestion."""
        causes = [each for record in (*test.earlier, test.record) for each in record.so_far()]
        causes = list(_blamed_on_own_fixtures(causes, item, self._guard.stack.libraries))
        duration = test.duration()
        suggestion = suggest(causes, duration, self._limits)
        if suggestion["size"] and item.nodeid in self._shared_ids:
            suggestion = unconfirmed(suggestion, "same id", "")
        payload["suggestion"] = suggestion
        payload["traits"] = Traits(
            has_own_size=has_own_size(item),
            wider_fixtures=sorted({each.argname for each in wider_definitions_of(item)}),
            duration=duration,
        )
        payload["servers"] = list(self._guard.outside.servers)[self._servers_sent :]
        self._servers_sent += len(payload["servers"])
        sizes = exceeded(causes, duration, self._limits)
        if "medium" in sizes:
            cacheable = [each for each in causes if _may_be_cached(each, item)]
            self._has_filled |= "medium" in exceeded(cacheable, duration, self._limits)
        if not self._has_filled and self._wider.exceeding("medium") <= wider_fixtures_of(item):
            payload["is_cold_as_medium"] = True
        sizes += self._wider.exceeded_sizes()
        if sizes:
            payload["exceeded"] = sizes


def _may_be_cached(cause: Violation, item: pytest.Item) -> bool:
    """An action fills no cache if the test's own function asks Python or a driver for it."""
    is_its_own = cause["function"] == getattr(item, "originalname", None)
    return not is_its_own or (bool(cause["library"]) and cause["resource"] != "database")


def _blamed_on_own_fixtures(
    causes: Iterable[Violation], item: pytest.Item, libraries: Libraries
) -> Iterator[Violation]:
    """Where a library's fixture is the cause, name the user's fixture that asks for it.

    That is the one that the user can edit. If several ask for it, all must change, so the cause
    comes once for each.
    """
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
