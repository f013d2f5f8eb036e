"""The state machine that every blocker, and the guard over all of them, goes through."""

from enum import StrEnum

import icontract

from pytest_hermetic._model.sizes import EnforcementMode, TestSize


class BlockerState(StrEnum):
    """Whether a blocker is watching a test."""

    INACTIVE = "inactive"
    ACTIVE = "active"


class Lifecycle:
    """INACTIVE -> ACTIVE -> INACTIVE. A step out of order raises `icontract.ViolationError`."""

    state = BlockerState.INACTIVE
    current_test_size: TestSize | None = None
    current_enforcement_mode: EnforcementMode | None = None
    current_test_nodeid = ""

    # enabled=True keeps the contracts under `python -O`.
    @icontract.require(
        lambda self: self.state is BlockerState.INACTIVE,
        "must be INACTIVE to activate",
        enabled=True,
    )
    @icontract.ensure(lambda self: self.state is BlockerState.ACTIVE, enabled=True)
    def activate(
        self, test_size: TestSize, enforcement_mode: EnforcementMode, test_nodeid: str = ""
    ) -> None:
        """Start holding a test to its size."""
        size, mode = TestSize(test_size), EnforcementMode(enforcement_mode)
        self._start(size, mode, test_nodeid)
        self.current_test_size = size
        self.current_enforcement_mode = mode
        self.current_test_nodeid = test_nodeid
        self.state = BlockerState.ACTIVE

    @icontract.require(
        lambda self: self.state is BlockerState.ACTIVE, "must be ACTIVE to deactivate", enabled=True
    )
    @icontract.ensure(lambda self: self.state is BlockerState.INACTIVE, enabled=True)
    def deactivate(self) -> None:
        """Stop watching. What was recorded stays until `reset`."""
        self.state = BlockerState.INACTIVE
        self._stop()

    @icontract.ensure(lambda self: self.state is BlockerState.INACTIVE, enabled=True)
    def reset(self) -> None:
        """Become inactive from any state, and forget the last test."""
        if self.state is BlockerState.ACTIVE:
            self.state = BlockerState.INACTIVE
            self._stop()
        self.current_test_size = self.current_enforcement_mode = None
        self.current_test_nodeid = ""

    @icontract.require(
        lambda self: self.state is BlockerState.ACTIVE, "must be ACTIVE to check", enabled=True
    )
    def _active_size(self) -> TestSize:
        assert self.current_test_size is not None
        return self.current_test_size

    def _start(self, size: TestSize, mode: EnforcementMode, nodeid: str) -> None:
        pass

    def _stop(self) -> None:
        pass
