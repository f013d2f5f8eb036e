"""What it means to lack a size, where the project requires one."""

from collections.abc import Sequence

from pytest_hermetic._action import Action
from pytest_hermetic._rule.errors import BY_MARKER, HermeticityViolationError


class NoSize(Action):
    attempted = False

    def __init__(self, needed: str | None, reason: str, how_to_size: str) -> None:
        self.needed, self.reason, self.how_to_size = needed, reason, how_to_size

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
