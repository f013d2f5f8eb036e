"""The fake lets a test check the sleep rule, and records each check. It patches nothing."""

from pytest_hermetic import Attempt, FakeBlocker
from pytest_hermetic_sleep._blocker import SleepBlockerPort


class SleepAttempt(Attempt, frozen=True):
    """A sleep that was checked."""

    function: str
    duration: float


class FakeSleepBlocker(FakeBlocker[SleepAttempt], SleepBlockerPort):
    """The real rule, with nothing patched."""

    @property
    def sleep_attempts(self) -> list[SleepAttempt]:
        """Every check since the last `reset`."""
        return self.attempts
