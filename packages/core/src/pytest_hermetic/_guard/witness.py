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

Exchange = Callable[[Rule, str], Iterable[Action | str]]
"""Gives a rule's witnesses a new verdict. Returns the actions that they saw, and any notices."""


class _Standing(NamedTuple):
    test: GuardedTest | None
    """The test that has the blame. If it is None, what is seen counts as traffic outside tests."""
    verdict: str
    """What to do with a forbidden action: allow, report or block."""


class Witnesses:
    def __init__(self, guard: Guard, exchange: Exchange) -> None:
        self._guard = guard
        self._exchange = exchange
        self._standings: dict[str, _Standing] = {}

    def hand_over(self, *, always: bool = False) -> None:
        """If the blame has moved, tell the witnesses, and charge what they have seen.

        With `always`, do so even if it has not, as at the start and the end of a run.
        """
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
                    for seen in self._exchange(enforced.rule, now.verdict):
                        self._take(seen, enforced, before or now)

    def _standing(self, of_the_run: Enforced) -> _Standing:
        """`of_the_run` is the rule as it is enforced outside tests."""
        rule = of_the_run.rule
        test = self._guard.test
        if test is not None and _is_charged(test):
            enforced = self._guard.enforced_for(test, rule)
            if enforced is None:
                return _Standing(None, "allow")
            refuses = enforced.strict and not test.only_watched
            return _Standing(test, "block" if refuses else "report")
        if rule.outside_tests == "allow" or self._guard.outside.is_free(rule):
            return _Standing(None, "allow")
        return _Standing(None, "block" if of_the_run.strict else "report")

    def _take(self, seen: Action | str, of_the_run: Enforced, standing: _Standing) -> None:
        test = standing.test
        if isinstance(seen, str):
            self._guard.notify(seen)
        elif test is None:
            self._guard.outside.on_seen(of_the_run.rule, seen, refused=standing.verdict == "block")
        else:
            enforced = self._guard.enforced_for(test, of_the_run.rule)
            if enforced is not None:
                # That exception ends a test's retry loop, but the test's code is not running here.
                with contextlib.suppress(EndlessRetry):
                    self._guard.verdicts.on_seen(test, enforced, seen)


def _is_charged(test: GuardedTest) -> bool:
    """Whether the test's own code is running, and is not in the midst of an import."""
    if test.state.timed:
        return True  # No import can be under way, so the stack need not be read.
    return test.state.charged and innermost_import() is None
