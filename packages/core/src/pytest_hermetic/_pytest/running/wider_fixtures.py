"""While suggesting: which fixtures of wider scope have used a resource, and so may fill a cache."""

import contextlib
import inspect
from collections.abc import Iterator, Mapping
from itertools import islice, pairwise
from typing import Any

import pytest

from pytest_hermetic._confirm.older_files import OlderFiles
from pytest_hermetic._confirm.once import is_beyond_undoing, may_reach_data
from pytest_hermetic._confirm.surroundings import Surroundings
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._model.timing import WallTimer
from pytest_hermetic._report.results import Fixture, Lasting, Payload
from pytest_hermetic._report.suggestions import exceeded
from pytest_hermetic._violation.violation import Violation

Watch = contextlib.AbstractContextManager[object]

_MOST_CHANGED = 20
_SLOW = 0.05
"""Seconds. A set-up that takes longer is worth not repeating."""


class WiderFixtures:
    def __init__(self, guard: Guard, time_limits: Mapping[str, float]) -> None:
        self._guard, self._time_limits = guard, time_limits
        self._noted: dict[str, Fixture] = {}
        self._set_up: set[Any] = set()
        self._lasting: list[Lasting] = []
        self._looked_at: set[tuple[str, bool]] = set()
        self.first_run: tuple[OlderFiles, Surroundings] | None = None

    @contextlib.contextmanager
    def watching(self, definition: Any, item: pytest.Item | None) -> Iterator[None]:
        self._set_up.add(definition)
        name = _name(definition, item)
        (timer := WallTimer()).start()
        try:
            with self._watched(definition, name, is_teardown=False) as causes:
                yield
        finally:
            sizes = exceeded(causes, seconds := timer.duration(), self._time_limits)
            if sizes or seconds > _SLOW:
                if name in self._noted:
                    sizes = sorted({*sizes, *self._noted[name]["exceeded"]})
                of_session = definition.scope == "session"
                self._noted[name] = Fixture(exceeded=sizes, seconds=seconds, of_session=of_session)

    def teardown_of(self, definition: Any, item: pytest.Item | None) -> Watch | None:
        if self.first_run is None:
            return None
        return self._watched(definition, _name(definition, item), is_teardown=True)

    def used_by(self, item: pytest.Item) -> dict[str, Fixture]:
        return {name: self._noted[name] for name in _used_by(item) & self._noted.keys()}

    def tell_of(self, item: pytest.Item, payload: Payload) -> None:
        """Add what decides whether a test may run twice. A later test may tell of its fixtures."""
        if self.first_run is not None:
            around = self.first_run[1]
            payload["wider_fixtures"] = sorted(_used_by(item))
            payload["lasting"], self._lasting = self._lasting, []
            is_needed = "exceeded" in payload or payload["lasting"]
            places = (around.beginnings(), around.endings()) if is_needed else ((), ())
            payload["surroundings"] = [sorted(each) for each in places]

    @contextlib.contextmanager
    def _watched(self, definition: Any, name: str, is_teardown: bool) -> Iterator[list[Violation]]:
        causes: list[Violation] = []
        began = WallTimer().now()
        with self._guard.watching_apart() as record:
            try:
                yield causes
            finally:
                causes += record.take()[0]
                if causes and (name, is_teardown) not in self._looked_at:
                    with self._guard.unjudged():
                        self._look_at(definition, name, is_teardown, causes, began)

    def _look_at(
        self, definition: Any, name: str, is_teardown: bool, causes: list[Violation], began: float
    ) -> None:
        """Python's own work on files matters only if it may be one half of a pair."""
        if self.first_run is None:
            return
        (older, around), is_lasting = self.first_run, is_beyond_undoing(causes)
        if is_lasting or around.endings() or (is_teardown and around.beginnings()):
            self._looked_at.add((name, is_teardown))
            work = Lasting(
                fixture=name,
                is_teardown=is_teardown,
                is_beyond_undoing=is_lasting,
                may_reach_data=may_reach_data(causes),
                reads_selection=is_lasting and _reads_selection(definition),
                changed=[*islice(older.changed_since(began), _MOST_CHANGED)],
            )
            self._lasting.append(work)

    def begin(self) -> None:
        """The first test is about to be set up."""
        if self.first_run and not self.first_run[1].has_begun:
            self.first_run[0].before_fixtures()
            self.first_run[1].has_begun = True

    def exceeding(self, size: str) -> set[str]:
        return {name for name, each in self._noted.items() if size in each["exceeded"]}

    def of_session(self) -> set[str]:
        return {name for name, each in self._noted.items() if each["of_session"]}

    def disown(self) -> None:
        """In a fork: leave the teardown of all that has been set up to the parent."""
        for definition in self._set_up:
            definition._finalizers.clear()


def declared(item: pytest.Item) -> dict[str, Any]:
    """Return the definitions of the wider fixtures that a test names, or that those do."""
    definitions = getattr(getattr(item, "_fixtureinfo", None), "name2fixturedefs", {}).values()
    return {_name(e, item): e for some in definitions for e in some if e.scope != "function"}


def _used_by(item: pytest.Item) -> set[str]:
    """Those that it asked for as it ran count too."""
    asked = getattr(getattr(item, "_request", None), "_fixture_defs", {}).values()
    return {*declared(item), *(_name(each, item) for each in asked if each.scope != "function")}


def _reads_selection(definition: Any) -> bool:
    """pytest-django makes no test database unless a selected test wants one."""
    code = getattr(inspect.unwrap(definition.func), "__code__", None)
    return ("session", "items") in pairwise(code.co_names if code else ())


def _name(definition: Any, item: pytest.Item | None) -> str:
    indices = getattr(getattr(item, "callspec", None), "indices", {})
    return f"{definition.baseid}::{definition.argname}[{indices.get(definition.argname, '')}]"
