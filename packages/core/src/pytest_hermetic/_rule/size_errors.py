"""The two violations that no blocker finds: a test that runs too long, and one that lacks a size.

The core finds them itself, when the test has run. Each has an action and an error, as a blocker's
violation does, so that it takes the same way to the report.
"""

from collections.abc import Sequence

from pytest_hermetic._action import Action
from pytest_hermetic._rule.errors import BY_MARKER, HermeticityViolationError


class Overrun(Action):
    """`tightened` says that the limit is the `timeout` of the test's marker, and not its size's."""

    attempted = False

    def __init__(self, duration: float, limit: float, tightened: bool) -> None:
        self.duration = duration
        self.limit = limit
        self.tightened = tightened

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


class NoSize(Action):
    """`needed` is the size at which the test would pass, if there is one."""

    attempted = False

    def __init__(self, needed: str | None, reason: str, how_to_size: str) -> None:
        self.needed = needed
        self.reason = reason
        self.how_to_size = how_to_size

    def __str__(self) -> str:
        return f"has no size, and would need {self.reason}"


class MissingSizeError(HermeticityViolationError):
    """A test has no size, and `require_size` is set."""

    kind = "no size"
    documentation = "pytest --hermetic-explain sizes"

    def __init__(self, action: NoSize, *args: object, **kwargs: object) -> None:
        super().__init__(action, *args, **kwargs)  # type: ignore[arg-type]
        lines = str(self).replace("a small test", "this test", 1).split("\n")
        self.args = ("\n".join(lines).replace("Category:  SMALL", "Category:  none"),)

    def remedies_for(self, action: NoSize) -> Sequence[str]:
        mark = (f"{action.how_to_size.replace('{size}', action.needed)}.",) if action.needed else ()
        if action.how_to_size != BY_MARKER:
            return mark
        return (
            *mark,
            "Run pytest --hermetic-apply, which writes the size of every such test.",
            "Give its folder a size, in the sizes setting.",
        )
