"""Passing each call that a probe sees to the tests that are to answer for it.

Usually one test is running, or none. There are more when a test runs pytest, or a blocker of its
own. A call goes to each test that the calling thread works for. If none is charged for it, it goes
to the run, which watches what happens outside tests.
"""

from _thread import _local, get_ident
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from _pytest_hermetic_child.frames import innermost_import
from pytest_hermetic._blame.work import NO_THREAD, Blame, Work
from pytest_hermetic._guard.outside import Outside
from pytest_hermetic._guard.test import GuardedTest
from pytest_hermetic._guard.verdict import Verdicts, not_to_blame
from pytest_hermetic._model.locks import Lock
from pytest_hermetic._probe.wrappers import Done
from pytest_hermetic._rule.rule import Rule

__tracebackhide__ = True


class _Busy(_local):
    """Whether this thread is judging a call. The guard's own calls are not judged."""

    judging = False


class Running:
    def __init__(self) -> None:
        self.blame: Blame[GuardedTest] = Blame()
        self.live: Container[str] = ()
        self._verdicts: dict[GuardedTest, Verdicts] = {}
        self.outsides: tuple[Outside, ...] = ()
        """One for each run. It is given the calls that no test is charged for."""
        self._always_live: frozenset[str] = frozenset()
        """The probes that the `outsides` need."""
        self._busy = _Busy()
        self._lock = Lock()

    def add(self, test: GuardedTest, verdicts: Verdicts) -> None:
        self._verdicts[test] = verdicts
        with self._lock.held:
            self.blame.add(test)
            self._switch()

    def remove(self, test: GuardedTest) -> None:
        with self._lock.held:
            self.blame.remove(test)
            self._switch()
        self._verdicts.pop(test, None)

    def receive(
        self, key: str, args: tuple[Any, ...], kwargs: dict[str, Any], inside: str | None
    ) -> Done | None:
        busy = self._busy
        if busy.judging:
            return None
        busy.judging = True
        try:
            work = self.blame.current()
            within = work.within
            postponed: tuple[Done, ...] = ()
            answered: tuple[Rule, ...] = ()
            for test in work.tests:
                verdicts = self._verdicts.get(test)  # it may have ended, in another thread
                if verdicts is None or key not in test.probes:
                    continue
                began = test.now() if test.thread == get_ident() else None
                try:
                    for row in test.probes[key]:
                        enforced = row[0]
                        if inside in enforced.targets:
                            continue  # This blocker's wrapper has judged the same call.
                        outer = within.get(test) if within else None
                        found = verdicts.on_call(test, row, (args, kwargs), outer)
                        if found is not_to_blame:
                            continue
                        if not test.is_apart:
                            answered += (enforced.rule,)
                        if callable(found):
                            postponed += (found,)
                        elif found is not None and found is not outer:
                            within = {**within, test: found} if within else {test: found}
                finally:
                    if began is not None and test.state.timed:
                        test.overhead += test.now() - began
            for outside in self.outsides:
                for row in outside.probes.get(key, ()):
                    if row[0].rule not in answered and inside not in row[0].targets:
                        outside.on_call(row, (args, kwargs), work.tests)
        finally:
            busy.judging = False
        if postponed:
            return partial(_call_each, postponed)
        if within is work.within or inside is not None:
            return None
        # The call is a violation. Until it ends, what it does inside is a part of that one.
        token = self.blame.work.set(Work(work.tests, within))
        return partial(self._end_of_call, token)

    def stop_timing(self) -> Callable[[], None] | None:
        """Stop the tests' clocks, for an import or a debugger. Return how to start them."""
        ends = []
        for test in self.blame.tests:
            if test.thread == get_ident():
                if test.state.timed:
                    ends.append(test.stop_timing())
            elif test.thread != NO_THREAD and test in self.blame.current().tests:
                ends.append(test.discount())
        return partial(_call_each, (*ends,)) if ends else None

    def before_fork(self) -> None:
        """Make the link to the child now, since the child cannot make one that its parent knows."""
        if innermost_import() is None:
            for test in self.blame.current().tests:
                test.link_for_children()

    def after_fork(self) -> None:
        """In the child of a fork, go on guarding the tests that it works for, and drop the others.

        They are looked up only now, since another thread may have loaded the guard while the fork
        waited.
        """
        work = self.blame.current()
        tests = work.tests if innermost_import() is None else ()
        links = {test: test.parent or test.link for test in tests if test.parent or test.link}
        # If starting this child was the violation, what the child does is not a part of that.
        within = work.within or {}
        within = {test: outer for test, outer in within.items() if outer is not test.record.spawn}
        for outside in self.outsides:
            outside.is_in_child = True
        for test in self.blame.tests:
            test.link = None
            test.forget_record()
            if test in links:
                test.parent = links[test]
                test.thread = NO_THREAD
            else:
                test.step("finish")
                self.remove(test)
        if links:
            self.blame.work.set(Work(tuple(links), within))

    @contextmanager
    def unjudged(self) -> Iterator[None]:
        before = self._busy.judging
        self._busy.judging = True
        try:
            yield
        finally:
            self._busy.judging = before

    def _end_of_call(self, token: Any) -> None:
        try:  # noqa: SIM105 (this is a hot path)
            self.blame.work.reset(token)
        except ValueError:  # a dropped coroutine is closed in another context
            pass

    def switch(self) -> None:
        """Make live the probes that the running tests and runs need, and no others."""
        with self._lock.held:
            self._always_live = frozenset().union(*(each.probes for each in self.outsides))
            self._switch()

    def _switch(self) -> None:
        tests = self.blame.tests
        if not tests:
            self.live = self._always_live
            return
        table = tests[0].probes
        has_one_table = len(tests) == 1 or (len(tests) == 2 and tests[1].probes is table)
        if has_one_table and table.keys() >= self._always_live:
            self.live = table
        else:
            self.live = self._always_live.union(*(test.probes for test in tests))


def _call_each(functions: tuple[Done, ...]) -> None:
    for function in functions:
        function()
