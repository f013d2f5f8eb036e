"""Finding the changes to shared state that a test leaves behind.

A test that sets an environment variable, and does not put it back, changes the tests after it. So
the state is copied whenever the test's own code starts and stops. What differs then is the test's
change. If it is still there after the teardown, it is a leak.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple

from pytest_hermetic._action import Action

_ABSENT = object()


class LeakCheck(NamedTuple):
    """Finds changes to shared state that outlive the test that made them."""

    snapshot: Callable[[], Mapping[Any, object]]
    """Returns a copy of the state. It runs several times for each test, so keep it quick."""
    leaked: Callable[[Any, Mapping[Hashable, Any]], Action | None]
    """Takes a key that is still changed, and the state as it would be without the test's changes.

    The action's `abort` should put the key back as it was.
    """


class Changes:
    """Counts only what changes between `start` and `stop`, while the test's own code runs."""

    def __init__(self, check: LeakCheck) -> None:
        self._check = check
        self._at_start: Mapping[Any, object] = {}
        self.originals: dict[Hashable, object] = {}
        """For each key that the test has changed, its value before."""
        self.error: Exception | None = None
        """What a snapshot raised by mistake, for `leaks` to raise."""

    def start(self) -> None:
        try:
            self._at_start = self._check.snapshot()
        except Exception as error:
            self.error = error

    def stop(self) -> None:
        try:
            before = self._at_start
            now = self._check.snapshot()
            if now == before:
                return
            for key in {**before, **now}:
                if _differ(before.get(key, _ABSENT), now.get(key, _ABSENT)):
                    self.originals.setdefault(key, before.get(key, _ABSENT))
        except Exception as error:
            self.error = error

    def leaks(self) -> Iterator[Action]:
        error = self.error
        self.error = None
        if error is not None:
            raise error
        originals = self.originals
        self.originals = {}
        now = self._check.snapshot()
        earlier = {key: old for key, old in {**now, **originals}.items() if old is not _ABSENT}
        for key, value in originals.items():
            if _differ(value, now.get(key, _ABSENT)):
                leak = self._check.leaked(key, earlier)
                if leak:
                    yield leak


def _differ(one: object, other: object) -> bool:
    return one is not other and one != other
