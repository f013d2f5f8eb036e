"""While suggesting: which fixtures of wider scope have used a resource, and so may fill a cache."""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice, pairwise
from typing import Any

import pytest

from pytest_hermetic._confirm.beginnings import Beginnings
from pytest_hermetic._confirm.older_data import UNDONE, OlderData
from pytest_hermetic._confirm.older_files import OlderFiles
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._guard.test import GuardedTest
from pytest_hermetic._guard.violations import Breach
from pytest_hermetic._model.timing import WallTimer
from pytest_hermetic._report.results import Fixture, Lasting, Payload
from pytest_hermetic._report.suggestions import exceeded
from pytest_hermetic._violation.record import Record, is_complete
from pytest_hermetic._violation.violation import Violation

Watch = contextlib.AbstractContextManager[object]

_MOST_CHANGED = 20
_LOOKS = ("read ", "stat ", "list ", "sleep ")
_SLOW = 0.05
"""Seconds. A set-up that takes longer is worth not repeating."""


class WiderFixtures:
    def __init__(
        self, guard: Guard, time_limits: Mapping[str, float], stop: Callable[[], BaseException]
    ) -> None:
        self._guard, self._time_limits, self._stop = guard, time_limits, stop
        self._noted: dict[str, Fixture] = {}
        self._set_up: set[Any] = set()
        self.names: set[str] = set()
        """Of those that have been set up."""
        self._untold: list[Lasting] = []
        self._looked_at: set[tuple[object, ...]] = set()
        self.first_run: tuple[OlderFiles, Beginnings] | None = None
        self.second_run: OlderData | None = None
        self.refused: dict[str, Violation] = {}
        """While confirming: those that were kept from older data."""
        self._just_refused: set[str] = set()
        self._allowed: list[Violation] = []
        self._everything, self._until_exit = Record(), contextlib.ExitStack()

    def watching(self, definition: Any, item: pytest.Item | None) -> Watch:
        self._set_up.add(definition)
        self.names.add(name := _name(definition, item))
        return self._watched(definition, name, is_teardown=False)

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
            payload["wider_fixtures"] = sorted(used)
            payload["lasting"], self._untold = self._untold, []
            payload["beginnings"] = sorted(self.first_run[1].places())
            payload["must_begin_once"] = bool(self.first_run[1].beyond_undoing)
            payload["held_open"] = self.first_run[0].held_open

    def take_refused(self, own: set[str]) -> list[Violation]:
        """Return what a test's fixtures were refused, now or before: pytest keeps their errors."""
        names, self._just_refused = self._just_refused | own, set()
        return [each for name, each in self.refused.items() if name in names]

    @contextlib.contextmanager
    def watch_everything(self, only_to_look: bool) -> Iterator[GuardedTest]:
        """Keep all of a second run from older data, or from changing anything."""
        assert self.second_run is not None
        spares = _only_looks if only_to_look else partial(self.second_run.is_spared, None)
        with self._guard.watching_apart(self._stop, spares, everything=True) as watch:
            self._everything = watch.record
            yield watch

    def watch_project_until_exit(self) -> None:
        """Plugins must still be able to stop what they have started."""
        self._until_exit.enter_context(self.watch_everything(False)).only_for_project = True

    def take_allowed(self) -> list[Violation]:
        """Return what the project's code has done since the last time, outside wider set-ups."""
        self.note_refused()
        allowed, self._allowed = self._allowed, []
        return allowed

    def note_refused(self) -> None:
        """Take in what has been refused since the last time, to neither a test nor a fixture."""
        self._note_refused("", causes := self._everything.take()[0])
        self._allowed += (each for each in causes if each["function"] and not each["refused"])

    def _note_refused(self, name: str, causes: list[Violation]) -> None:
        if refused := [each for each in causes if each["refused"]]:
            self.refused[name] = refused[0]
            self._just_refused.add(name)

    @contextlib.contextmanager
    def _watched(self, definition: Any, name: str, is_teardown: bool) -> Iterator[None]:
        now = WallTimer().now
        began, stop, spares = now(), None, None
        if self.second_run is not None:
            stop, spares = self._stop, partial(self.second_run.is_spared, None)
            self.note_refused()
        earlier = len(self._allowed)
        with self._guard.watching_apart(stop, spares) as watch:
            try:
                yield
            finally:
                if self.second_run is not None and not is_teardown:  # `exceeding` has these.
                    self.note_refused()
                    del self._allowed[earlier:]
                self._note_refused(name, causes := watch.record.take()[0])
                if not is_teardown:
                    self._note(definition, name, causes, now() - began)
                if causes:
                    with self._guard.unjudged():
                        self._look_at(definition, name, is_teardown, began, causes)

    def _note(self, definition: Any, name: str, causes: list[Violation], seconds: float) -> None:
        if (sizes := exceeded(causes, seconds, self._time_limits)) or seconds > _SLOW:
            if name in self._noted:
                sizes = sorted({*sizes, *self._noted[name]["exceeded"]})
            of_session = definition.scope == "session"
            self._noted[name] = Fixture(exceeded=sizes, seconds=seconds, of_session=of_session)

    def _look_at(
        self, definition: Any, name: str, is_teardown: bool, began: float, causes: list[Violation]
    ) -> None:
        """It may take a look at every file, so the same work is looked at once."""
        examples = [example for each in causes for example in each["examples"]]
        same, is_known = (name, is_teardown, *examples), all(map(is_complete, causes))
        if self.first_run is None or (is_known and same in self._looked_at):
            return
        if is_known:
            self._looked_at.add(same)
        older = self.first_run[0]
        may_reach_data = older.data.may_have_been_reached(causes)
        only_looks = all(each.startswith(_LOOKS) for each in examples)
        changed = () if may_reach_data or (only_looks and is_known) else older.changed_since(began)
        is_lasting = any(each["resource"] not in UNDONE for each in causes)
        work = Lasting(
            fixture=name,
            is_teardown=is_teardown,
            only_looks=only_looks,
            may_reach_data=may_reach_data,
            reads_selection=is_lasting and _reads_selection(definition.func),
            changed=[*islice(changed, _MOST_CHANGED)],
        )
        self._untold.append(work)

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


def _only_looks(breach: Breach, record: Record) -> bool:
    return str(breach.action).startswith(_LOOKS)


def _reads_selection(function: Any) -> bool:
    """pytest-django makes no test database unless a selected test wants one."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    return ("session", "items") in pairwise(code.co_names if code else ())


def _name(definition: Any, item: pytest.Item | None) -> str:
    indices = getattr(getattr(item, "callspec", None), "indices", {})
    return f"{definition.baseid}::{definition.argname}[{indices.get(definition.argname, '')}]"
