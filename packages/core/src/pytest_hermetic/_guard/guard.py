"""The guard, which holds one test at a time to the rules of the run's blockers.

Patching for each test would be slow, and would fight with `monkeypatch`. So the probes are
installed once, and stay. For each size there is a table of the probes that matter to it. Starting a
test makes its table live, and finishing it makes the probes idle again.
"""

import contextlib
from _thread import get_ident
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from pytest_hermetic._blame.stack import Stack
from pytest_hermetic._guard.interpreter import INTERPRETER, Interpreter
from pytest_hermetic._guard.outside import Outside
from pytest_hermetic._guard.test import Enforced, GuardedTest, Probes
from pytest_hermetic._guard.verdict import Verdicts
from pytest_hermetic._guard.violations import Adviser, Violations
from pytest_hermetic._loading import Lazily
from pytest_hermetic._model.sizes import EnforcementMode, TestSize
from pytest_hermetic._model.states import INACTIVE, Transition
from pytest_hermetic._model.timing import TestTimer, WallTimer
from pytest_hermetic._probe.patches import Patch
from pytest_hermetic._probe.rows import (
    AuditProbe,
    CallProbe,
    LibraryProbes,
    Probe,
    packages_of,
    rows_of,
)
from pytest_hermetic._rule.leaks import Changes
from pytest_hermetic._rule.rule import Rule

if TYPE_CHECKING:
    from pytest_hermetic._guard.dead import DeadProbes

_Table = tuple[Probes, list[tuple[Enforced, Changes]]]

_NO_COLLECTOR = (
    "This Python has no gc.callbacks, so what a finalizer does is charged to the running test."
)


class Guard:
    def __init__(
        self,
        root: str,
        transition: Transition,
        *,
        advisers: Sequence[Adviser] = (),
        warn: Callable[[str], None] | None = None,
        in_child: bool = False,
        interpreter: Interpreter = INTERPRETER,
    ) -> None:
        self._transition = transition
        self._interpreter = interpreter
        self.stack = Stack(in_child)
        self.violations = Violations(root, self.notify, advisers, warn)
        self.verdicts = Verdicts(self.stack, self.violations)
        self.outside = Outside(self.stack, self.violations)
        self.outside.is_in_child = in_child
        self.test: GuardedTest | None = None
        """The running test, or the last one."""
        self.notices: list[str] = []
        """What went wrong with the guard itself, until a report takes it."""
        self._lost: dict[str, tuple[str, tuple[str, ...], str]] = {}
        self._enforced: list[Enforced] = []
        self._tables: dict[TestSize | None, _Table] = {}
        self._libraries: dict[LibraryProbes, Sequence[Probe] | None] = {}
        self._loading: set[tuple[int, LibraryProbes]] = set()
        self._expected: list[tuple[str, Callable[[], None]]] = []
        self._dead: DeadProbes | None = None
        self._in_child = in_child
        self._installed = False

    def notify(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)
            if self.test is not None and self.test.parent is not None:
                with self.unjudged():
                    self.test.parent.send(text)

    def lose(self, target: str, reason: str) -> None:
        """Give notice that a target cannot be patched, once for each library."""
        package = target.partition(":")[0].partition(".")[0]
        earlier, targets, first_reason = self._lost.get(package, ("", (), reason))
        if earlier in self.notices:
            self.notices.remove(earlier)
        else:  # a report has taken it
            targets = ()
            first_reason = reason
        targets = (*targets, target)
        more = f" and neither can {len(targets) - 1} more," if targets[1:] else ""
        text = (
            f"{targets[0]} cannot be watched in this version of {package},{more} so "
            f"{'their' if more else 'its'} calls go unseen: {first_reason}."
        )
        self._lost[package] = text, targets, first_reason
        self.notify(text)

    def install(
        self,
        probes: Iterable[Probe],
        *,
        built_in: Iterable[Probe] = (),
        first: Iterable[Patch] = (),
        lazy: bool = False,
    ) -> None:
        """Put the probes' wrappers in place. They are idle until their rule is enforced.

        `built_in` probes are this project's own, which need no search for typos. The patches in
        `first` go in before the probes, so a probe sees a call before they do.
        """
        interpreter = self._interpreter
        probes = [
            *built_in,
            *(probe for probe in probes if self._dead_probes().admits(probe, lazy=lazy)),
        ]
        patches = [*first, *interpreter.patches_for(probes, self.notify)]
        if not self._installed:
            self._installed = True
            patches[:0] = interpreter.own_patches()
            if not self.stack.collector.follow():
                self.notify(_NO_COLLECTOR)
        interpreter.patches.hold(patches, self.lose)
        for probe in probes:
            if isinstance(probe, LibraryProbes) and probe not in self._libraries:
                self._libraries[probe] = None
                for package in packages_of(probe):
                    load = partial(self._load, probe)
                    self._expected.append((package, load))
                    interpreter.imports.expect(package, load)

    def enforce(self, rule: Rule, mode: EnforcementMode) -> None:
        """Hold the tests from now on to this rule. Its probes must be installed."""
        self._enforced.append(Enforced(rule, mode is EnforcementMode.STRICT))
        self._enforced.sort(key=lambda each: (-each.rule.precedence, each.rule.name))
        self.verdicts.rules.append(rule)
        self._tables.clear()

    def enforce_outside_tests(self, rule: Rule, mode: EnforcementMode, is_witnessed: bool) -> None:
        """Hold to this rule what no test is charged for. It replaces an earlier rule of that name.

        If a witness watches from outside the process, the rule must see even the calls that it
        allows, so that it can tell the witness to let them through.
        """
        self.outside.enforced.pop(rule.name, None)
        if rule.outside_tests != "allow" or is_witnessed:
            refuses = rule.outside_tests == "block" and mode is EnforcementMode.STRICT
            self.outside.enforced[rule.name] = Enforced(rule, refuses)
        self._watch_outside_tests()

    def _watch_outside_tests(self) -> None:
        outside = self.outside
        running = self._interpreter.running
        with self._interpreter.patches.lock.held:
            # The audit hook slows all of Python a little, and wrappers see nearly every call.
            # So a run that only reports leaves it out, until a test needs it.
            outside.probes = self._probes_of([*outside.enforced.values()], outside.refuses())
            others = tuple(each for each in running.outsides if each is not outside)
            running.outsides = (*others, outside) if outside.probes else others
        running.switch()

    def extend(self, name: str, probes: Sequence[Probe]) -> None:
        """Give an enforced rule more probes."""
        for enforced in (*self._enforced, *self.outside.enforced.values()):
            if enforced.rule.name == name:
                self.install(probes)
                enforced.probes += probes
                self._tables.clear()
        self._watch_outside_tests()

    def enforced_for(self, test: GuardedTest, rule: Rule) -> Enforced | None:
        """Return None if the rule leaves this test free."""
        size = None if test.is_unsized and not test.only_watched else test.size
        return next((each for each in self._guarding(size) if each.rule is rule), None)

    def guards_unsized_tests(self) -> bool:
        return any(each.rule.guards_unsized_tests for each in self._enforced)

    def judges(self, size: TestSize) -> bool:
        """Whether any rule could refuse a call at this size."""
        return any(
            size in each.rule.guarded_sizes and not each.rule.leak_checks for each in self._enforced
        )

    def unjudged(self) -> contextlib.AbstractContextManager[None]:
        return self._interpreter.running.unjudged()

    def start(
        self,
        size: TestSize | None,
        nodeid: str,
        timer: TestTimer,
        prepare: Callable[[GuardedTest], None] | None = None,
    ) -> GuardedTest:
        """`prepare` gets the test before any other thread can see it."""
        if self.test is not None and self.test.state is not INACTIVE:
            self.finish()
        if self._dead is not None:
            self._search_for_dead_probes()
        probes, checks = self._tables.get(size) or self._table_for(size)
        running = self._interpreter.running
        test = GuardedTest(
            size or TestSize.XLARGE, nodeid, self._transition, running.blame, timer, probes, checks
        )
        if size is None:
            test.is_unsized = True
        if self.outside.on_change is not None:
            test.on_step = self.outside.on_change
        if prepare is not None:
            prepare(test)
        timer.reset()
        test.step("start")
        running.add(test, self.verdicts)
        self.test = test
        self.outside.guarded = test
        self.outside.is_in_child = self._in_child  # pytest-forked runs a test in a fork.
        return test

    @contextlib.contextmanager
    def watching_apart(self) -> Iterator[GuardedTest]:
        """Record what a wider fixture does, as if it were a small test of its own."""
        probes, _ = self._tables.get(TestSize.SMALL) or self._table_for(TestSize.SMALL)
        running = self._interpreter.running
        test = GuardedTest(
            TestSize.SMALL, "", self._transition, running.blame, WallTimer(), probes, ()
        )
        test.only_watched = True
        test.is_apart = True
        test.locate = lambda: "installed code"
        test.step("start")
        running.add(test, self.verdicts)
        test.step("enter")
        try:
            yield test
        finally:
            test.step_if_active("finish")
            running.remove(test)

    def finish(self) -> None:
        test = self.test
        if test is not None and test.state is not INACTIVE:
            test.step("finish")
            self._interpreter.running.remove(test)
            for _, changes in test.leak_checks:
                changes.originals = {}
            if self._dead is not None:
                self._search_for_dead_probes()

    def linger(self) -> None:
        """Keep watching for the exit handlers, but let go of pytest's objects."""
        self.finish()
        self.test = None
        self.outside.guarded = None
        self.outside.on_change = None
        self.violations.forget_advisers()
        self.stack.collector.unfollow()

    def close(self) -> None:
        self.finish()
        self.outside.enforced.clear()
        self._watch_outside_tests()
        self._interpreter.patches.release(self.lose)
        while self._expected:
            self._interpreter.imports.stop_expecting(*self._expected.pop())
        self.stack.collector.unfollow()
        self._installed = False

    def _dead_probes(self) -> "DeadProbes":
        if self._dead is None:
            dead: DeadProbes = Lazily.load("pytest_hermetic._guard.dead").DeadProbes(self.notify)
            self._dead = self._dead or dead  # Another thread may have been quicker.
        return self._dead

    def _search_for_dead_probes(self) -> None:
        dead = self._dead_probes()
        if dead.waiting and not self._in_child and dead.has_news():
            with self.unjudged():
                dead.search()

    def _load(self, library: LibraryProbes) -> None:
        """Install a library's probes, since the library is about to be imported.

        Two threads may be importing two of its packages. Neither may go on without the probes, so
        each loads them.
        """
        mark = get_ident(), library
        if self._libraries[library] is not None or mark in self._loading:
            return
        self._loading.add(mark)
        try:
            probes = rows_of(library)
            self.install(probes, lazy=True)
        except Exception as error:
            probes = ()
            self.notify(f"The probes in {library.source} cannot be loaded: {error}.")
        finally:
            self._loading.remove(mark)
        with self._interpreter.patches.lock.held:
            self._libraries[library] = probes
            for size, (table, _) in self._tables.copy().items():
                # The table is changed in place, since a running test may be using it.
                table.update(self._probes_of(self._guarding(size)))
        self._watch_outside_tests()

    def _expanded(self, probes: Iterable[Probe]) -> Iterator[Probe]:
        for probe in probes:
            if isinstance(probe, LibraryProbes):
                yield from self._expanded(self._libraries.get(probe) or ())
            else:
                yield probe

    def _guarding(self, size: TestSize | None) -> list[Enforced]:
        if size is None:
            return [each for each in self._enforced if each.rule.guards_unsized_tests]
        return [each for each in self._enforced if size in each.rule.guarded_sizes]

    def _table_for(self, size: TestSize | None) -> _Table:
        guarding = self._guarding(size)
        checks = [(each, Changes(check)) for each in guarding for check in each.rule.leak_checks]
        with self._interpreter.patches.lock.held:
            table = self._probes_of(guarding), checks
            self._tables[size] = table
        return table

    def _probes_of(self, rules: Iterable[Enforced], adds_audit_hook: bool = True) -> Probes:
        probes: Probes = {}
        for enforced in rules:
            for probe in self._expanded(enforced.probes):
                if isinstance(probe, AuditProbe):
                    if adds_audit_hook:
                        self._interpreter.add_audit_hook()
                    probes.setdefault(probe.event, []).append((enforced, probe.read))
                elif isinstance(probe, CallProbe):
                    enforced.targets.add(probe.target)
                    probes.setdefault(probe.target, []).append((enforced, probe.read))
        return probes
