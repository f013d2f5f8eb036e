"""The fake lets a test check the network rule, and records each check. It patches nothing."""

from pytest_hermetic import Attempt, FakeBlocker
from pytest_hermetic_network._port import NetworkBlockerPort


class ConnectionAttempt(Attempt, frozen=True):
    """A connection that was checked."""

    host: str
    port: int


class FakeNetworkBlocker(FakeBlocker[ConnectionAttempt], NetworkBlockerPort):
    """The real rule, with nothing patched."""

    @property
    def connection_attempts(self) -> list[ConnectionAttempt]:
        """Every check since the last `reset`."""
        return self.attempts
