"""Telling the guard when a test's own code is running, and when it is pytest's."""

import functools
import math
import sys
from collections.abc import Generator
from typing import Any

import pytest

from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._guard.watch import Watch
from pytest_hermetic._model.sizes import SIZES, EnforcementMode, TestSize
from pytest_hermetic._model.text import printable
from pytest_hermetic._model.timing import Overrun, TestTimer, TimingViolationError
from pytest_hermetic._model.violation import TIME
from pytest_hermetic._pytest.sizing import Sizing
from pytest_hermetic._settings.core import Settings

__tracebackhide__ = True

Wrapper = Generator[None, Any, Any]

_PARAMETER_FIXTURE = "get_direct_param_fixture_func"  # pytest's way to pass a plain parameter


class Phases:
    """Follows one test at a time. While `observing`, every test is watched as a small one."""

    def __init__(
        self, guard: Guard, settings: Settings, sizing: Sizing, timer: TestTimer, observing: bool
    ) -> None:
        self._guard, self._settings, self._sizing = guard, settings, sizing
        self._timer, self.observing = timer, observing
        self.item: pytest.Item | None = None
        self.watch: Watch | None = None
        """The item's watch. It outlasts the teardown, whose report is made afterwards."""
        self.in_body = False
        self._timing = not observing and settings.mode is not EnforcementMode.OFF
        self._has_end_marker, self._limit = False, math.inf

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        self._guard.stop()
        self.item, self.watch = item, None
        sized = self._sizing.of(item)
        if sized is None and not self.observing:
            return
        size = TestSize.SMALL if sized is None or self.observing else sized.size
        watch = self.watch = self._guard.start(size, item.nodeid)
        watch.phase, watch.file, watch.timer = "setup", str(item.path), self._timer
        watch.locate = functools.partial(_location, item)
        self._timer.reset()
        self._has_end_marker, self._limit = False, math.inf
        if sized is not None and self._timing:
            self._limit = min(self._settings.time_limits[size], sized.timeout)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_fixture_setup(
        self, fixturedef: pytest.FixtureDef[object], request: pytest.FixtureRequest
    ) -> Wrapper:
        own = request.scope == "function"
        if own:
            is_parameter = getattr(fixturedef.func, "__name__", "") == _PARAMETER_FIXTURE
            if is_parameter or self.watch is None or self.watch.closed:
                return (yield)
            self._mark_end(self.watch)
        span = _Span(self, fixturedef.argname, own, self._settings.guard)
        # Finalizers run in reverse, so these two enclose the fixture's teardown. A test's own
        # fixtures are charged without them, and need them only to be named in a suggestion.
        enclosed = self.observing or not own
        if enclosed:
            request.addfinalizer(span.leave)
        span.enter()
        try:
            return (yield)
        finally:
            span.leave()
            if enclosed:
                request.addfinalizer(span.enter)

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Wrapper:
        watch = self.watch
        self.in_body = True
        try:
            if watch is None or item is not self.item:
                return (yield)
            watch.phase = "call"
            if "request" in getattr(item, "fixturenames", ()):  # it may add finalizers of its own
                self._mark_end(watch)
            watch.charge(True)
            try:
                return (yield)
            finally:
                watch.charge(False)
                self._check_time(watch)
        finally:
            self.in_body = False

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtest_teardown(self, item: pytest.Item) -> Wrapper:
        watch = self.watch
        if watch is None or item is not self.item:
            return (yield)
        watch.phase = "teardown"
        if not self._has_end_marker:
            self._end_of_own_code(watch)
        elif self._settings.guard != "call":
            item.addfinalizer(functools.partial(watch.charge, True))
        try:
            return (yield)
        finally:
            watch.charge(False)
            self._check_time(watch)
            self._guard.stop()

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtestloop(self) -> Wrapper:
        try:
            return (yield)
        finally:
            self._guard.stop()  # Ctrl-C and pytest.exit() skip the teardown hook

    def _mark_end(self, watch: Watch) -> None:
        """The item's first finalizer runs last: after it, only wider scopes are torn down."""
        if not self._has_end_marker and self.item is not None:
            self._has_end_marker = True
            self.item.addfinalizer(functools.partial(self._end_of_own_code, watch))

    def _end_of_own_code(self, watch: Watch) -> None:
        watch.charge(False)
        if not watch.closed:
            watch.judge.look_for_leaks(watch)

    def _check_time(self, watch: Watch) -> None:
        if (duration := watch.duration()) <= self._limit or _ide_debugger_attached():
            return
        limits, limit, self._limit = self._settings.time_limits, self._limit, math.inf
        tightened = limit < limits[watch.size]
        roomier = [size for size in SIZES if duration <= limits[size] and not tightened]
        strict = self._settings.mode is EnforcementMode.STRICT
        overrun = Overrun(duration, limit, tightened)
        watch.judge.convict(watch, TIME, TimingViolationError, strict, overrun, roomier)


class _Span:
    """A fixture's set-up or teardown, for whichever test is running when it happens."""

    def __init__(self, phases: Phases, name: str, own: bool, guard: str) -> None:
        self._phases, self._name, self._own, self._guard = phases, name, own, guard
        self._before: tuple[Watch, str, tuple[bool, bool]] | None = None

    def enter(self) -> None:
        watch = self._phases.watch
        if watch is not None:
            if self._own:
                charging = self._guard != "call" or watch.phase == "call"
            else:
                charging = self._guard == "all"
            self._before = watch, watch.fixture, watch.charge(charging, metered=self._own)
            watch.fixture = self._name

    def leave(self) -> None:
        if self._before is not None:
            (watch, fixture, (charging, metered)), self._before = self._before, None
            watch.fixture = fixture
            watch.charge(charging, metered=metered)


def _location(item: pytest.Item) -> str:
    path, line, _ = item.location
    return printable(path.replace("\\", "/") + ("" if line is None else f":{line + 1}"))


def _ide_debugger_attached() -> bool:
    """PyCharm and VS Code stop at breakpoints without telling anyone, so the time means nothing."""
    find = getattr(sys.modules.get("pydevd"), "get_global_debugger", None)
    return find is not None and find() is not None
