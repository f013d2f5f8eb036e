"""While suggesting: which fixtures of wider scope have used a resource, and so may fill a cache."""

import contextlib
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import pytest

from pytest_hermetic._confirm.endings import Endings
from pytest_hermetic._confirm.once import OlderFiles, is_beyond_undoing
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._model.timing import WallTimer
from pytest_hermetic._report.results import Fixture
from pytest_hermetic._report.suggestions import exceeded

_MOST_CHANGED = 20
_SLOW = 0.05
"""Seconds. A set-up that takes longer is worth not repeating."""


class WiderFixtures:
    def __init__(self, guard: Guard, time_limits: Mapping[str, float]) -> None:
        self._guard, self._time_limits = guard, time_limits
        self._noted: dict[str, Fixture] = {}
        self._set_up: set[Any] = set()
        self.older: OlderFiles | None = None
        """It is set for the first run alone."""
        self.endings: Endings
        self._changed: dict[str, list[str]] = {}

    @contextlib.contextmanager
    def watching(self, definition: Any, item: pytest.Item | None) -> Iterator[None]:
        self._set_up.add(definition)
        if self.older:
            with self._guard.unjudged():
                self.older.before_fixtures()
        (timer := WallTimer()).start()
        began = timer.now()
        with self._guard.watching_apart() as record:
            try:
                yield
            finally:
                name, seconds = _name(definition, item), timer.duration()
                sizes = exceeded(causes := record.take()[0], seconds, self._time_limits)
                if self.older and name not in self._changed and is_beyond_undoing(causes):
                    with self._guard.unjudged():
                        changed = islice(self.older.changed_since(began), _MOST_CHANGED)
                        self._changed[name] = list(changed)
                if sizes or seconds > _SLOW:
                    if name in self._noted:
                        sizes = sorted({*sizes, *self._noted[name]["exceeded"]})
                    self._noted[name] = Fixture(
                        exceeded=sizes,
                        seconds=seconds,
                        of_session=definition.scope == "session",
                        is_beyond_undoing=name in self._changed,
                        changed=self._changed.get(name, []),
                    )

    def used_by(self, item: pytest.Item) -> dict[str, Fixture]:
        """Those that it asked for as it ran count too."""
        if not self._noted:
            return {}
        asked = getattr(getattr(item, "_request", None), "_fixture_defs", {}).values()
        names = {*declared(item), *(_name(each, item) for each in asked)}
        return {name: self._noted[name] for name in names & self._noted.keys()}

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


def _name(definition: Any, item: pytest.Item | None) -> str:
    indices = getattr(getattr(item, "callspec", None), "indices", {})
    return f"{definition.baseid}::{definition.argname}[{indices.get(definition.argname, '')}]"
