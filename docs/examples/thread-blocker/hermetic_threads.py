"""A blocker for pytest-hermetic: a small test may start no thread."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

from pytest_hermetic import Action, Blocker, CallProbe, HermeticityViolationError, TestSize


@dataclass
class ThreadStart(Action):
    name: str

    def __str__(self) -> str:
        return f"start the thread {self.name}"


class ThreadViolationError(HermeticityViolationError):
    kind = "a new thread"
    remedies = ("Call the thread's function directly.",)

    name: str  # copied from the action


@dataclass
class ThreadSettings:
    allowed_names: tuple[str, ...] = ()


class ThreadBlocker(Blocker):
    name = "thread"
    error = ThreadViolationError
    Settings = ThreadSettings
    probes = (CallProbe("threading:Thread.start", lambda thread: ThreadStart(thread.name)),)

    def allows(self, action: ThreadStart, size: TestSize) -> bool:
        return any(fnmatchcase(action.name, pattern) for pattern in self.settings.allowed_names)


def pytest_hermetic_blockers() -> list[type[Blocker]]:
    return [ThreadBlocker]
