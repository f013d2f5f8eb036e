"""Fake blockers, for testing code that uses a blocker without patching anything.

A fake has the real blocker's rule, and remembers each check. That bookkeeping is the same for every
resource, so a package's fake is little more than a subclass.
"""

from typing import Any, ClassVar, Generic, TypeVar, get_args, get_origin

from pydantic import BaseModel

from pytest_hermetic._action import Action
from pytest_hermetic._guard.blocker import Blocker, unguarded
from pytest_hermetic._model.sizes import EnforcementMode, TestSize
from pytest_hermetic._model.states import Life
from pytest_hermetic._rule.errors import masked


class Attempt(BaseModel, frozen=True):
    """A check that a fake answered. A subclass adds fields, which are copied from the action."""

    test_nodeid: str
    allowed: bool


AttemptT = TypeVar("AttemptT", bound=Attempt)


class FakeBlocker(Blocker, Generic[AttemptT]):
    """Mix this in before a port to get its fake: the same rule, no patching, and a memory."""

    attempt_type: ClassVar[type[Attempt]] = Attempt
    """The record to keep of each check. It defaults to the class in `FakeBlocker[...]`."""

    attempts: list[AttemptT]
    """Every check since the last `reset`."""
    activate_count = 0
    deactivate_count = 0
    check_count = 0

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for base in vars(cls).get("__orig_bases__", ()):
            given = get_args(base)[0] if get_origin(base) is FakeBlocker else None
            if isinstance(given, type) and "attempt_type" not in vars(cls):
                cls.attempt_type = given

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.attempts = []

    def check(self, action: Action) -> bool:
        allowed = super().check(action)
        names = self.attempt_type.model_fields.keys() - Attempt.model_fields.keys()
        fields = {name: masked(getattr(action, name)) for name in names}
        attempt: Any = self.attempt_type(
            test_nodeid=self.current_test_nodeid, allowed=allowed, **fields
        )
        self.attempts.append(attempt)
        self.check_count += 1
        return allowed

    def deactivate(self) -> None:
        super().deactivate()
        self.deactivate_count += 1

    def reset(self) -> None:
        """Become inactive, and forget the attempts and warnings. The counts go on."""
        super().reset()
        self.attempts = []

    def _start(self, size: TestSize, mode: EnforcementMode, nodeid: str) -> Life:
        self.activate_count += 1
        return unguarded(size, nodeid)
