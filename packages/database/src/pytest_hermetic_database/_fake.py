"""The fake lets a test check the database rule, and records each check. It patches nothing."""

from pytest_hermetic import Attempt, FakeBlocker
from pytest_hermetic_database._blocker import DatabaseBlockerPort


class DatabaseAccessAttempt(Attempt, frozen=True):
    """A connection that was checked."""

    library: str
    connection_string: str


class FakeDatabaseBlocker(FakeBlocker[DatabaseAccessAttempt], DatabaseBlockerPort):
    """The real rule, with nothing patched."""

    @property
    def connection_attempts(self) -> list[DatabaseAccessAttempt]:
        """Every check since the last `reset`."""
        return self.attempts
