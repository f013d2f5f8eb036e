"""While suggesting: which fixtures of wider scope have used a resource, and so may fill a cache."""

import contextlib
import dis
import inspect
from collections.abc import Iterator, Mapping
from itertools import dropwhile, islice, pairwise
from typing import Any, NamedTuple

import pytest

from pytest_hermetic._confirm.older_files import OlderFiles
from pytest_hermetic._confirm.once import is_beyond_undoing, may_reach_data
from pytest_hermetic._confirm.surroundings import Surroundings
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._model.timing import WallTimer
from pytest_hermetic._report.results import Fixture, Lasting, Payload
from pytest_hermetic._report.suggestions import exceeded
from pytest_hermetic._violation.record import is_complete
from pytest_hermetic._violation.violation import Violation

Watch = contextlib.AbstractContextManager[object]

_CALLS = {"CALL", "CALL_KW", "CALL_FUNCTION_EX"}
_MOST_CHANGED = 20
_SLOW = 0.05
"""Seconds. A set-up that takes longer is worth not repeating."""


class _Span(NamedTuple):
    """A set-up or a teardown, as it begins."""

    definition: Any
    name: str
    is_teardown: bool
    began: float
    finalizers: int


class WiderFixtures:
    def __init__(self, guard: Guard, time_limits: Mapping[str, float]) -> None:
        self._guard, self._time_limits = guard, time_limits
        self._noted: dict[str, Fixture] = {}
        self._set_up: set[Any] = set()
        self.busy: set[str] = set()
        """Those that have used a resource."""
        self._lasting: list[Lasting] = []
        self._looked_at: set[tuple[str, bool, str]] = set()
        self.first_run: tuple[OlderFiles, Surroundings] | None = None

    def watching(self, definition: Any, item: pytest.Item | None) -> Watch:
        self._set_up.add(definition)
        return self._watched(definition, _name(definition, item), is_teardown=False)

    def teardown_of(self, definition: Any, item: pytest.Item | None) -> Watch | None:
        if self.first_run is None:
            return None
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
            payload["lasting"], self._lasting = self._lasting, []
            payload["surroundings"] = [sorted(around.beginnings()), sorted(around.endings())]

    @contextlib.contextmanager
    def _watched(self, definition: Any, name: str, is_teardown: bool) -> Iterator[None]:
        now = WallTimer().now
        span = _Span(definition, name, is_teardown, now(), _finalizers_of(definition))
        with self._guard.watching_apart() as record:
            try:
                yield
            finally:
                causes = record.take()[0]
                if not is_teardown:
                    self._note(definition, name, causes, now() - span.began)
                if causes:
                    self.busy.add(name)
                    with self._guard.unjudged():
                        self._look_at(span, causes)

    def _note(self, definition: Any, name: str, causes: list[Violation], seconds: float) -> None:
        if (sizes := exceeded(causes, seconds, self._time_limits)) or seconds > _SLOW:
            if name in self._noted:
                sizes = sorted({*sizes, *self._noted[name]["exceeded"]})
            of_session = definition.scope == "session"
            self._noted[name] = Fixture(exceeded=sizes, seconds=seconds, of_session=of_session)

    def _look_at(self, span: _Span, causes: list[Violation]) -> None:
        """That takes a look at every file, so Python's own work on files is looked at once."""
        is_lasting = is_beyond_undoing(causes)
        same = span.name, span.is_teardown, repr([each["examples"] for each in causes])
        if self.first_run is None or (same in self._looked_at and not is_lasting):
            return
        if all(map(is_complete, causes)):
            self._looked_at.add(same)
        older, around = self.first_run
        function = inspect.unwrap(span.definition.func)
        added = _finalizers_of(span.definition) - span.finalizers
        work = Lasting(
            fixture=span.name,
            is_teardown=span.is_teardown,
            has_teardown=span.is_teardown or added > _ends_at_its_yield(function),
            is_beyond_undoing=is_lasting,
            may_reach_data=may_reach_data(causes, older),
            reads_selection=is_lasting and _reads_selection(function),
            changed=[*islice(older.changed_since(span.began), _MOST_CHANGED)],
            endings=around.endings_beside(function),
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


def _finalizers_of(definition: Any) -> int:
    return len(getattr(definition, "_finalizers", ()))


def _ends_at_its_yield(function: Any) -> bool:
    """pytest gives a generator a finalizer, even one that calls nothing afterwards."""
    if not inspect.isgeneratorfunction(function):
        return False
    names = [each.opname for each in dis.get_instructions(function)]
    rest = dropwhile("YIELD_VALUE".__ne__, names)
    return "SEND" not in names and _CALLS.isdisjoint(rest)


def _reads_selection(function: object) -> bool:
    """pytest-django makes no test database unless a selected test wants one."""
    code = getattr(function, "__code__", None)
    return ("session", "items") in pairwise(code.co_names if code else ())


def _name(definition: Any, item: pytest.Item | None) -> str:
    indices = getattr(getattr(item, "callspec", None), "indices", {})
    return f"{definition.baseid}::{definition.argname}[{indices.get(definition.argname, '')}]"
