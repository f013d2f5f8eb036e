"""What it means to run out of time."""

from collections.abc import Sequence

from pytest_hermetic._action import Action
from pytest_hermetic._rule.errors import HermeticityViolationError


class Overrun(Action):
    attempted = False

    def __init__(self, duration: float, limit: float, tightened: bool) -> None:
        self.duration, self.limit, self.tightened = duration, limit, tightened

    def __str__(self) -> str:
        return f"took {self.duration:.3f} s, over its limit of {self.limit:g} s"


class TimingViolationError(HermeticityViolationError):
    """A test took longer than its size allows. `duration` and `limit` are in seconds."""

    kind = "time limit"
    remedies = (
        "Move slow set-up into a module- or session-scoped fixture, whose state tests will then "
        "share, or split the test.",
    )
    documentation = "pytest --hermetic-explain sizes"

    duration: float
    limit: float

    def remedies_for(self, action: Overrun) -> Sequence[str]:
        if action.tightened:
            return (*self.remedies, "Raise or remove the `timeout` of the test's marker.")
        return self.remedies
