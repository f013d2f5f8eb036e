"""The port that every blocker implements."""

from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._model.action import Action
from pytest_hermetic._model.errors import HermeticityViolationError
from pytest_hermetic._model.sizes import SIZES, BlockerState, EnforcementMode, TestSize, smallest

if TYPE_CHECKING:
    from pytest_hermetic._model.probes import Exemption, LeakCheck, Probe

__tracebackhide__ = True


class Blocker:
    """Guards one resource: a table of probes, a rule, and an error.

    Under pytest, one guard drives all the blockers. Anywhere else, `activate` puts a blocker's
    probes in place and holds the calling thread to the rule, until `deactivate`. A step out of
    order raises `icontract.ViolationError`.

    Args:
        settings: The fields of `Settings`.
    """

    name: ClassVar[str]
    """The resource's short name. It names the settings table, and appears in reports."""
    error: ClassVar[type[HermeticityViolationError]] = HermeticityViolationError
    """What strict mode raises."""
    probes: ClassVar[Sequence["Probe"]] = ()
    """How the blocker sees actions."""
    exemptions: ClassVar[Sequence["Exemption"]] = ()
    """What is never charged to a test."""
    leak_checks: ClassVar[Sequence["LeakCheck"]] = ()
    """State that a test must leave as it found it."""
    precedence: ClassVar[int] = 0
    """When two blockers probe the same call, the higher one names the violation."""
    Settings: ClassVar[type[Any] | None] = None
    """A dataclass or pydantic model for the blocker's table, with a default for each field."""

    guarded_sizes: Collection[TestSize] = (TestSize.SMALL,)
    """The sizes whose actions are put to `allows`. The other sizes may do anything."""
    settings: Any
    """An instance of `Settings`."""
    warnings: list[str]
    """The violations seen in warn mode, when the blocker is used on its own."""

    state = BlockerState.INACTIVE
    current_test_size: TestSize | None = None
    current_enforcement_mode: EnforcementMode | None = None
    current_test_nodeid = ""

    _guard: Guard | None = None

    def __init__(self, **settings: Any) -> None:
        if self.Settings is None and settings:
            raise TypeError(f"{type(self).__name__} takes no settings: {', '.join(settings)}")
        self.settings = None if self.Settings is None else self.Settings(**settings)
        self.warnings = []

    def allows(self, action: Any, size: TestSize) -> bool:
        """The rule: may a test of this guarded size do this? By default, never."""
        return False

    def implied_by(self, action: Action) -> Iterable[Action]:
        """Return what another blocker's action on a `server` entails for this resource.

        It makes the size that an error offers big enough for both.
        """
        return ()

    def activate(
        self, test_size: TestSize, enforcement_mode: EnforcementMode, test_nodeid: str = ""
    ) -> None:
        """Start holding a test to its size."""
        from pytest_hermetic._model import lifecycle

        size, mode = TestSize(test_size), EnforcementMode(enforcement_mode)
        lifecycle.activate(self)
        self.current_test_size, self.current_enforcement_mode = size, mode
        self.current_test_nodeid = test_nodeid
        self._start(size, mode, test_nodeid)

    def deactivate(self) -> None:
        """Stop watching. What was recorded stays until `reset`."""
        from pytest_hermetic._model import lifecycle

        lifecycle.deactivate(self)
        self._stop()

    def check(self, action: Action) -> bool:
        """Say whether the active test may do this."""
        return self._permits(action, self._active_size())

    def report(self, action: Action, test_nodeid: str = "") -> None:
        """Treat the action as a violation: raise in strict mode, add to `warnings` in warn mode."""
        size = self._active_size()
        bigger = (each for each in SIZES[size.rank + 1 :] if self._permits(action, each))
        nodeid = test_nodeid or self.current_test_nodeid
        error = self.error(action, size, nodeid, passing_size=smallest(bigger))
        if self.current_enforcement_mode is EnforcementMode.STRICT:
            raise error
        if self.current_enforcement_mode is EnforcementMode.WARN:
            self.warnings.append(str(error))

    def reset(self) -> None:
        """Become inactive from any state, and forget the last test and the warnings."""
        self._stop()
        self.state = BlockerState.INACTIVE
        self.current_test_size = self.current_enforcement_mode = None
        self.current_test_nodeid = ""
        self.warnings = []

    def _active_size(self) -> TestSize:
        from pytest_hermetic._model import lifecycle

        lifecycle.check(self)
        assert self.current_test_size is not None
        return self.current_test_size

    def _permits(self, action: Action, size: TestSize) -> bool:
        return size not in self.guarded_sizes or self.allows(action, size)

    def _start(self, size: TestSize, mode: EnforcementMode, nodeid: str) -> None:
        if self.probes and mode is not EnforcementMode.OFF:
            self._guard = Guard.alone(self, size, mode, nodeid)

    def _stop(self) -> None:
        if self._guard is not None:
            guard, self._guard = self._guard, None
            guard.close()
