"""`Blocker`, the class that a resource package subclasses.

What a subclass declares is in `Rule`. This adds the methods with which a blocker can be used on its
own, without pytest. For that it makes a guard of its own, with a single test.
"""

import os
import sys
from typing import Any

from pytest_hermetic._action import Action
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._model.sizes import SIZES, BlockerState, EnforcementMode, TestSize, smallest
from pytest_hermetic._model.states import INACTIVE, Event, Life, State
from pytest_hermetic._model.timing import WallTimer
from pytest_hermetic._rule.rule import Rule, permits

__tracebackhide__ = True


def checked(state: State, event: Event) -> State:
    from pytest_hermetic._guard import contracts

    return contracts.checked(state, event)


class Blocker(Rule):
    """Guards one resource: a table of probes, a rule, and an error.

    Under pytest, one guard drives all the blockers. Anywhere else, `activate` puts a blocker's
    probes in place and holds the calling thread to the rule, until `deactivate`. A step out of
    order raises `icontract.ViolationError`.

    Args:
        settings: The fields of `Settings`.
    """

    warnings: list[str]
    """The violations seen in warn mode, when the blocker is used on its own."""
    current_enforcement_mode: EnforcementMode | None = None

    _guard: Guard | None = None
    _own_test: Life | None = None
    _given_nodeid = ""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.warnings = []

    @property
    def state(self) -> BlockerState:
        """`ACTIVE` from `activate` to `deactivate`; under pytest, while a sized test runs."""
        test = self._test()
        return BlockerState.ACTIVE if test and test.state is not INACTIVE else BlockerState.INACTIVE

    @property
    def current_test_size(self) -> TestSize | None:
        """The size of the active test, or of the last one."""
        test = self._test()
        return test.size if test else None

    @property
    def current_test_nodeid(self) -> str:
        """The node id of the active test, or of the last one.

        Set it, and `activate` uses it whenever it is given none, until `reset`.
        """
        test = self._test()
        return test.nodeid if test else self._given_nodeid

    @current_test_nodeid.setter
    def current_test_nodeid(self, nodeid: str) -> None:
        self._require_undriven()
        self._given_nodeid = _nodeid(nodeid)
        if self._own_test is not None:
            self._own_test.nodeid = self._given_nodeid

    def activate(
        self, test_size: TestSize, enforcement_mode: EnforcementMode, test_nodeid: str = ""
    ) -> None:
        """Start holding a test to its size."""
        if str(enforcement_mode) in SIZES or isinstance(test_size, EnforcementMode):
            raise TypeError(
                "the arguments are out of order: "
                "call activate(test_size, enforcement_mode, test_nodeid)"
            )
        size = TestSize(test_size)
        mode = EnforcementMode(enforcement_mode)
        nodeid = _nodeid(test_nodeid) or self._given_nodeid
        self._require_own("start")
        self.current_enforcement_mode = mode
        self._own_test = self._start(size, mode, nodeid)
        self._own_test.step("call")
        self._own_test.step("enter")

    def deactivate(self) -> None:
        """Stop watching. What was recorded stays until `reset`."""
        self._require_own("finish")
        self._stop()

    def check(self, action: Action) -> bool:
        """Say whether the active test may do this."""
        return permits(self, action, self._active_size())

    def report(self, action: Action, test_nodeid: str = "") -> None:
        """Treat the action as a violation: raise in strict mode, add to `warnings` in warn mode."""
        size = self._active_size()
        bigger = (each for each in SIZES[size.rank + 1 :] if permits(self, action, each))
        nodeid = test_nodeid or self.current_test_nodeid
        error = self.error(action, size, nodeid, passing_size=smallest(bigger))
        if self.current_enforcement_mode is EnforcementMode.STRICT:
            raise error
        if self.current_enforcement_mode is EnforcementMode.WARN:
            self.warnings.append(str(error))

    def reset(self) -> None:
        """Become inactive from any state, and forget the last test and the warnings."""
        if self._own_test is not None:
            self._stop()
            self._own_test = None
            self.current_enforcement_mode = None
        self.warnings = []
        self._given_nodeid = ""

    def _test(self) -> Life | None:
        return self._own_test or (self._guard.test if self._guard else None)

    def _require(self, event: Event) -> None:
        test = self._test()
        checked(test.state if test else INACTIVE, event)

    def _require_own(self, event: Event) -> None:
        self._require_undriven()
        self._require(event)

    def _require_undriven(self) -> None:
        if self._guard is not None and self._own_test is None:
            raise RuntimeError(f"pytest drives this {self.name} blocker. Make one of your own.")

    def _active_size(self) -> TestSize:
        self._require("check")
        assert self.current_test_size is not None
        return self.current_test_size

    def _start(self, size: TestSize, mode: EnforcementMode, nodeid: str) -> Life:
        if not self.probes or mode is EnforcementMode.OFF:
            return unguarded(size, nodeid)
        guard = Guard(os.getcwd(), checked, warn=lambda text: self.warnings.append(text))
        with guard.unjudged():
            self.at_start = self.look_around([os.getcwd()])
        guard.install(self.probes)
        join(self, guard, mode)
        guard.stack.libraries.scan()
        return guard.start(size, nodeid, WallTimer())

    def _stop(self) -> None:
        guard = self._guard
        self._guard = None
        if guard is not None:
            guard.close()
            for notice in guard.notices:
                print(f"pytest-hermetic: {notice}", file=sys.stderr)
        elif self._own_test is not None and self._own_test.state is not INACTIVE:
            self._own_test.step("finish")


def _nodeid(given: object) -> str:
    """Refuse a wrong type now. It would otherwise fail much later, when a message is made of it."""
    if not isinstance(given, str | None):
        raise TypeError(f"test_nodeid must be a str, not {type(given).__name__}")
    return given or ""


def join(blocker: Blocker, guard: Guard, mode: EnforcementMode) -> None:
    """Have the guard enforce this blocker's rule. The blocker's state is then that of its tests."""
    guard.enforce(blocker, mode)
    blocker._guard = guard
    blocker.current_enforcement_mode = mode


def unguarded(size: TestSize, nodeid: str) -> Life:
    """Start a test that goes through the states with nothing patched."""
    test = Life(size, nodeid, checked)
    test.step("start")
    return test
