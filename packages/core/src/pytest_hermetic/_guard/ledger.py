"""Which changes to shared state a test has made, and which of them it left behind."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from pytest_hermetic._model.action import Action
from pytest_hermetic._model.probes import LeakCheck

_ABSENT = object()


class Ledger:
    """Counts only what changes between `start` and `stop`, while the test's own code runs."""

    def __init__(self, check: LeakCheck) -> None:
        self._check = check
        self._at_start: Mapping[Any, object] = {}
        self.originals: dict[Hashable, object] = {}
        """For each key that the test has changed, its value before."""

    def start(self) -> None:
        self._at_start = self._check.snapshot()

    def stop(self) -> None:
        before, now = self._at_start, self._check.snapshot()
        if now != before:
            for key in {**before, **now}:
                if _differ(before.get(key, _ABSENT), now.get(key, _ABSENT)):
                    self.originals.setdefault(key, before.get(key, _ABSENT))

    def leaks(self) -> Iterator[Action]:
        originals, self.originals = self.originals, {}
        now = self._check.snapshot()
        earlier = {key: old for key, old in {**now, **originals}.items() if old is not _ABSENT}
        for key, value in originals.items():
            if _differ(value, now.get(key, _ABSENT)) and (leak := self._check.leaked(key, earlier)):
                yield leak


def _differ(one: object, other: object) -> bool:
    return one is not other and one != other
