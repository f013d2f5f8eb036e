"""The fake lets a test check the process rule, and records each check. It patches nothing."""

from pytest_hermetic import Attempt, FakeBlocker
from pytest_hermetic_process._blocker import ProcessBlockerPort


class SpawnAttempt(Attempt, frozen=True):
    """A start of a process that was checked."""

    command: str
    args: tuple[str, ...]
    method: str


class FakeProcessBlocker(FakeBlocker[SpawnAttempt], ProcessBlockerPort):
    """The real rule, with nothing patched."""

    @property
    def spawn_attempts(self) -> list[SpawnAttempt]:
        """Every check since the last `reset`."""
        return self.attempts
