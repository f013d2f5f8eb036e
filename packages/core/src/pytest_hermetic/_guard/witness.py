"""Taking in the actions that are seen from outside the process, where no probe can look.

A witness, such as the watcher of `--hermetic-kernel`, cannot stop to ask the guard about an action.
So the guard tells it beforehand. Each time that the blame moves, from one test to another or to the
run, the witness is told what to do from now on. What it has seen until then is charged to whoever
had the blame before.
"""

import contextlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

from _pytest_hermetic_child.frames import innermost_import
from pytest_hermetic._action import Action
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._guard.test import Enforced, GuardedTest
from pytest_hermetic._rule.errors import EndlessRetry
from pytest_hermetic._rule.rule import Rule

Ask = Callable[[Rule, str], Iterable[Action | str]]


class _Standing(NamedTuple):
    test: GuardedTest | None
    """The test that is charged. If there is none, the run answers."""
    verdict: str


class Witnesses:
    def __init__(self, guard: Guard, ask: Ask) -> None:
        self._guard = guard
        self._ask = ask
        self._standings: dict[str, _Standing] = {}

    def hand_over(self, *, always: bool = False) -> None:
        """Call it whenever another test may have come to be charged, or to be running."""
        outside = self._guard.outside
        if outside.is_in_child:
            return
        for enforced in outside.enforced.values():
            name = enforced.rule.name
            now = self._standing(enforced)
            before = self._standings.get(name)
            if always or now != before:
                self._standings[name] = now
                with self._guard.unjudged():
                    for seen in self._ask(enforced.rule, now.verdict):
                        self._take(seen, enforced, before or now)

    def _standing(self, outside: Enforced) -> _Standing:
        rule = outside.rule
        test = self._guard.test
        if test is not None and _is_charged(test):
            enforced = self._guard.enforced_for(test, rule)
            if enforced is None:
                return _Standing(None, "allow")
            refuses = enforced.strict and not test.only_watched
            return _Standing(test, "block" if refuses else "report")
        if rule.outside_tests == "allow" or self._guard.outside.is_free(rule):
            return _Standing(None, "allow")
        return _Standing(None, "block" if outside.strict else "report")

    def _take(self, seen: Action | str, outside: Enforced, standing: _Standing) -> None:
        test = standing.test
        if isinstance(seen, str):
            self._guard.notify(seen)
        elif test is None:
            self._guard.outside.on_seen(outside.rule, seen, refused=standing.verdict == "block")
        else:
            enforced = self._guard.enforced_for(test, outside.rule)
            if enforced is not None:
                with contextlib.suppress(EndlessRetry):  # The loop is not on this stack.
                    self._guard.verdicts.on_seen(test, enforced, seen)


def _is_charged(test: GuardedTest) -> bool:
    """A test is charged while its clock runs. If that has stopped, it still is, unless for an
    import.
    """
    return test.state.timed or (test.state.charged and innermost_import() is None)
