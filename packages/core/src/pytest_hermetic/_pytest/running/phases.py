"""Telling the guard when a test's own code starts and stops.

pytest runs a test in three phases, and most of what runs in them is not the test's: there are
pytest's own steps, other plugins, and fixtures of wider scope. Only the test's body and its
function-scoped fixtures are charged to it. The hooks here enclose just those, and send the events
of `_model/states.py`.
"""

import functools
import math
import sys
from collections.abc import Callable, Generator
from typing import TYPE_CHECKING, Any

import pytest

from pytest_hermetic._children.parent import Children
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._guard.test import GuardedTest
from pytest_hermetic._guard.violations import Breach
from pytest_hermetic._model.sizes import SIZES, EnforcementMode, TestSize
from pytest_hermetic._model.states import INACTIVE, Event
from pytest_hermetic._model.text import printable
from pytest_hermetic._model.timing import TestTimer
from pytest_hermetic._pytest import Plugin
from pytest_hermetic._pytest.sizes.sizing import Sizing, how_to_size
from pytest_hermetic._rule.size_errors import (
    MissingSizeError,
    NoSize,
    Overrun,
    TimingViolationError,
)
from pytest_hermetic._settings.core import Settings
from pytest_hermetic._violation.violation import TIME

if TYPE_CHECKING:
    from pytest_hermetic._pytest.running.wider_fixtures import WiderFixtures

__tracebackhide__ = True

Wrapper = Generator[None, Any, Any]

_PARAMETER_FIXTURE = "get_direct_param_fixture_func"  # pytest's way to pass a plain parameter


class Stopped(pytest.skip.Exception):  # type: ignore[misc,name-defined]
    """Ends a test while confirming. Plugins keep no evidence of a skip, and don't retry one."""


class Phases(Plugin):
    """Follows one test at a time.

    While `suggesting`, every test is guarded as a small one. While `confirming`, a test is stopped
    at its first violation.
    """

    def __init__(
        self,
        guard: Guard,
        children: Children,
        settings: Settings,
        sizing: Sizing,
        timer: TestTimer,
        *,
        suggesting: bool,
        confirming: bool,
    ) -> None:
        self._guard = guard
        self._settings = settings
        self._sizing = sizing
        self._children = children
        self._timer = timer
        self.suggesting = suggesting
        self.item: pytest.Item | None = None
        self.test: GuardedTest | None = None
        """The item, if it is guarded. It outlasts the teardown, whose report is made afterwards."""
        self._confirming = confirming
        self.wider_fixtures: WiderFixtures | None = None
        if suggesting or confirming:
            from pytest_hermetic._pytest.running import wider_fixtures

            self.wider_fixtures = wider_fixtures.WiderFixtures(guard, settings.time_limits)
        is_timed = settings.time_mode is not EnforcementMode.OFF
        self._has_limits = confirming or (is_timed and not suggesting)
        is_on = confirming or (settings.mode is not EnforcementMode.OFF and not suggesting)
        self._requires_size = is_on and settings.require_size
        self._has_end_marker = False
        self._limit = math.inf
        self._to_enclose: list[Callable[[], None]] = []

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        earlier_attempt = self.test if item is self.item else None  # A plugin is retrying it.
        self.item = item
        self._has_end_marker = False
        self._limit = math.inf
        sized = self._sizing.of(item)
        lacks_size = sized is None and self._requires_size
        size = None if sized is None else sized.size
        if self.suggesting or lacks_size:
            size = TestSize.SMALL  # That shows all that it does.
        if size is None and not self._guard.guards_unsized_tests():
            self._guard.finish()
            self.test = None
            return
        test = self._guard.start(size, item.nodeid, self._timer)
        self.test = test
        test.file = str(item.path)
        test.locate = functools.partial(_location, item)
        if earlier_attempt is not None:
            test.earlier = *earlier_attempt.earlier, earlier_attempt.record
        if self.suggesting:
            test.lists_every_use = True
        if lacks_size:
            test.only_watched = True
            test.is_unsized = True
        test.make_link = self._children.link
        test.how_to_size = how_to_size(item)
        if self._confirming:
            test.stop = Stopped
        if sized is not None and self._has_limits:
            self._limit = sized.limit

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_fixture_setup(
        self, fixturedef: pytest.FixtureDef[object], request: pytest.FixtureRequest
    ) -> Wrapper:
        own = request.scope == "function"
        if own:
            is_parameter = getattr(fixturedef.func, "__name__", "") == _PARAMETER_FIXTURE
            if is_parameter or self.test is None or self.test.state is INACTIVE:
                return (yield)
            self._mark_end(self.test)
        span = _FixtureSpan(self, fixturedef.argname, own, self._settings.guard)
        # A test's own fixtures are torn down while it is charged anyway. Only suggest needs to know
        # which one is running.
        follows_teardown = not own or self.suggesting
        first = len(_finalizers(fixturedef)) if follows_teardown else 0
        span.enter()
        try:
            if own or self.wider_fixtures is None:
                return (yield)
            with self.wider_fixtures.watching(fixturedef, self.item):
                return (yield)
        finally:
            span.leave()
            if follows_teardown:
                self._follow_teardown(fixturedef, span, first)

    def _follow_teardown(self, fixture: object, span: "_FixtureSpan", first: int) -> None:
        """Enclose the fixture's teardown in the span, as its set-up was.

        The teardown is the finalizers that the set-up has added, from `first` on. They run in
        reverse.
        """
        last = len(_finalizers(fixture))

        def enclose() -> None:
            finalizers = _finalizers(fixture)
            if len(finalizers) >= last:
                finalizers[first:last] = span.leave, *finalizers[first:last], span.enter

        # This waits for the teardown, or Allure would report the span's two functions as steps.
        self._to_enclose.append(enclose)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Wrapper:
        test = self.test
        if test is None or item is not self.item or test.state is INACTIVE:
            return (yield)
        test.step("call")
        if "request" in getattr(item, "fixturenames", ()):  # it may add finalizers of its own
            self._mark_end(test)
        test.step("enter")
        try:
            return (yield)
        finally:
            test.step_if_active("leave")
            if test.link is not None:
                self._children.collect(test, last=False)
            if test.duration() > self._limit:
                self._overran(test)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_teardown(self, item: pytest.Item) -> Wrapper:
        while self._to_enclose:
            self._to_enclose.pop()()
        test = self.test
        if test is None or item is not self.item or test.state is INACTIVE:
            return (yield)
        test.step("tear_down")
        if not self._has_end_marker:  # It has no fixture or finalizer of its own.
            self._guard.verdicts.on_leaks(test)
        elif self._settings.guard != "call":
            item.addfinalizer(functools.partial(test.step_if_active, "enter"))  # It runs first.
        try:
            return (yield)
        finally:
            self._finish()
            if self._has_end_marker and test.duration() > self._limit:
                self._overran(test)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtestloop(self) -> Wrapper:
        try:
            return (yield)
        finally:
            self._finish()  # Ctrl-C and pytest.exit() skip the teardown hook

    def _finish(self) -> None:
        self._guard.finish()
        if self.test is not None and self.test.link is not None:
            self._children.collect(self.test, last=True)

    def _mark_end(self, test: GuardedTest) -> None:
        """Arrange to be told when the test's own fixtures have been torn down.

        The item's first finalizer runs last. After it, only fixtures of wider scope are torn down.
        """
        if not self._has_end_marker and self.item is not None:
            self._has_end_marker = True
            self.item.addfinalizer(functools.partial(self._end_of_own_code, test))

    def _end_of_own_code(self, test: GuardedTest) -> None:
        if test.state is not INACTIVE:
            test.step("leave")
            self._guard.verdicts.on_leaks(test)

    def require_size(self, test: GuardedTest) -> None:
        """Add the violation of a test that has no size, from what it has been seen to do."""
        from pytest_hermetic._report.suggestions import suggest

        test.record.take()
        needed = suggest(test.record.taken, test.duration(), self._settings.time_limits)
        strict = self._settings.mode is EnforcementMode.STRICT
        action = NoSize(needed["size"], needed["reason"], test.how_to_size)
        self._guard.violations.add(
            test, Breach("size", MissingSizeError, action, (), strict=strict)
        )

    def _overran(self, test: GuardedTest) -> None:
        if _ide_debugger_attached():
            return
        limits = self._settings.time_limits
        limit = self._limit
        self._limit = math.inf  # One overrun is reported once.
        duration = test.duration()
        tightened = limit < limits[test.size]
        roomier = [size for size in SIZES if duration <= limits[size] and not tightened]
        strict = self._settings.time_mode is EnforcementMode.STRICT
        overrun = Overrun(duration, limit, tightened)
        breach = Breach(TIME, TimingViolationError, overrun, roomier, strict=strict)
        self._guard.violations.add(test, breach)


class _FixtureSpan:
    """Encloses a fixture's set-up or teardown, and sets the running test's state meanwhile."""

    def __init__(self, phases: Phases, name: str, own: bool, guard: str) -> None:
        """`own` says that it is function-scoped. `guard` is the setting of that name."""
        self._phases = phases
        self._name = name
        self._own = own
        self._guard = guard
        self._before: tuple[GuardedTest, str, Event] | None = None

    def enter(self) -> None:
        test = self._phases.test
        if test is not None:
            self._before = test, test.fixture, test.state.entered_by
            test.fixture = self._name
            if not self._own:
                test.step_if_active("enter_untimed" if self._guard == "all" else "leave")
            elif self._guard != "call" or test.state.phase == "call":
                test.step_if_active("enter")

    def leave(self) -> None:
        if self._before is not None:
            test, fixture, way_back = self._before
            self._before = None
            test.fixture = fixture
            test.step_if_active(way_back)


def _finalizers(fixture: object) -> list[Callable[[], object]]:
    return getattr(fixture, "_finalizers", [])


def _location(item: pytest.Item) -> str:
    path, line, _ = item.location
    return printable(path.replace("\\", "/") + ("" if line is None else f":{line + 1}"))


def _ide_debugger_attached() -> bool:
    """PyCharm and VS Code stop at breakpoints unseen, so under them a test's time means nothing."""
    find = getattr(sys.modules.get("pydevd"), "get_global_debugger", None)
    return find is not None and find() is not None
