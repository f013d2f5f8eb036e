"""While suggesting: which fixtures of wider scope have used a resource, and so may fill a cache."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any

import pytest

from pytest_hermetic._confirm.older_data import UNDONE
from pytest_hermetic._confirm.older_files import OlderFiles
from pytest_hermetic._confirm.once import SecondRun
from pytest_hermetic._confirm.surroundings import Surroundings
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._model.timing import WallTimer
from pytest_hermetic._pytest.running.fixture_code import function_of, has_teardown, reads_selection
from pytest_hermetic._report.results import Fixture, Lasting, Payload
from pytest_hermetic._report.suggestions import exceeded
from pytest_hermetic._violation.record import is_complete
from pytest_hermetic._violation.violation import Violation

Watch = contextlib.AbstractContextManager[object]

_MOST_CHANGED = 20
_SLOW = 0.05
"""Seconds. A set-up that takes longer is worth not repeating."""


class WiderFixtures:
    def __init__(
        self, guard: Guard, time_limits: Mapping[str, float], stop: Callable[[], BaseException]
    ) -> None:
        self._guard, self._time_limits, self._stop = guard, time_limits, stop
        self._noted: dict[str, Fixture] = {}
        self._set_up: set[Any] = set()
        self.busy: set[str] = set()
        """Those that have used a resource."""
        self._untold: list[tuple[Lasting, Any, int]] = []
        """Each with its definition, and the number of finalizers that it has added."""
        self._looked_at: set[tuple[str, bool, str]] = set()
        self.first_run: tuple[OlderFiles, Surroundings] | None = None
        self.second_run: SecondRun | None = None
        self.refused: dict[str, Violation] = {}
        """While confirming: those that were kept from older data."""
        self._just_refused: set[str] = set()

    def watching(self, definition: Any, item: pytest.Item | None) -> Watch:
        self._set_up.add(definition)
        return self._watched(definition, _name(definition, item), is_teardown=False)

    def teardown_of(self, definition: Any, item: pytest.Item | None) -> Watch:
        return self._watched(definition, _name(definition, item), is_teardown=True)

    def tell_of(self, item: pytest.Item, payload: Payload) -> None:
        """Add a test's wider fixtures, and what decides whether they may run twice.

        A later test may tell of their teardown.
        """
        used = _used_by(item)
        if noted := used & self._noted.keys():
            payload["fixtures"] = {name: self._noted[name] for name in noted}
        if self.first_run is not None:
            around = self.first_run[1]
            payload["wider_fixtures"] = sorted(used)
            payload["lasting"] = [_completed(*each, item, around) for each in self._untold]
            self._untold = []
            payload["surroundings"] = [sorted(around.beginnings()), sorted(around.endings())]

    def take_refused(self, own: set[str]) -> list[Violation]:
        """Return what a test's fixtures were refused, now or before: pytest keeps their errors."""
        names, self._just_refused = self._just_refused | own, set()
        return [each for name, each in self.refused.items() if name in names]

    @contextlib.contextmanager
    def _watched(self, definition: Any, name: str, is_teardown: bool) -> Iterator[None]:
        now, second = WallTimer().now, self.second_run
        began, finalizers = now(), _finalizers_of(definition)
        if second is None or name in second.repeatable:
            watch = self._guard.watching_apart()
        else:
            watch = self._guard.watching_apart(self._stop, partial(second.spares, None))
        with watch as record:
            try:
                yield
            finally:
                causes = record.take()[0]
                if not is_teardown:
                    self._note(definition, name, causes, now() - began)
                if refused := [each for each in causes if each["refused"]]:
                    self.refused[name] = refused[0]
                    self._just_refused.add(name)
                if causes:
                    self.busy.add(name)
                    with self._guard.unjudged():
                        work = self._look_at(name, is_teardown, began, causes)
                    if work:
                        added = _finalizers_of(definition) - finalizers
                        self._untold.append((work, definition, added))

    def _note(self, definition: Any, name: str, causes: list[Violation], seconds: float) -> None:
        if (sizes := exceeded(causes, seconds, self._time_limits)) or seconds > _SLOW:
            if name in self._noted:
                sizes = sorted({*sizes, *self._noted[name]["exceeded"]})
            of_session = definition.scope == "session"
            self._noted[name] = Fixture(exceeded=sizes, seconds=seconds, of_session=of_session)

    def _look_at(
        self, name: str, is_teardown: bool, began: float, causes: list[Violation]
    ) -> Lasting | None:
        """That takes a look at every file, so Python's own work on files is looked at once."""
        is_lasting = any(each["resource"] not in UNDONE for each in causes)
        same = name, is_teardown, repr([each["examples"] for each in causes])
        if self.first_run is None or (same in self._looked_at and not is_lasting):
            return None
        if all(map(is_complete, causes)):
            self._looked_at.add(same)
        older = self.first_run[0]
        return Lasting(
            fixture=name,
            is_teardown=is_teardown,
            is_beyond_undoing=is_lasting,
            may_reach_data=older.data.may_have_been_reached(causes),
            changed=[*islice(older.changed_since(began), _MOST_CHANGED)],
            has_teardown=is_teardown,
            reads_selection=False,
            endings=[],
        )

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


def _finalizers_of(definition: Any) -> int:
    return len(getattr(definition, "_finalizers", ()))


def _completed(
    work: Lasting, definition: Any, added: int, item: pytest.Item, around: Surroundings
) -> Lasting:
    """Add what its code shows. During a set-up, an async plugin's wrapper is in its place."""
    function = function_of(definition)
    work["has_teardown"] |= has_teardown(definition, added, item)
    work["reads_selection"] = work["is_beyond_undoing"] and reads_selection(function)
    work["endings"] = around.endings_beside(function)
    return work


def _name(definition: Any, item: pytest.Item | None) -> str:
    indices = getattr(getattr(item, "callspec", None), "indices", {})
    return f"{definition.baseid}::{definition.argname}[{indices.get(definition.argname, '')}]"
