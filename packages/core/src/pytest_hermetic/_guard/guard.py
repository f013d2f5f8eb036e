"""Holding one test at a time to the rules of some blockers."""

import contextlib
from _thread import get_ident
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from pytest_hermetic._blame.stack import Stack
from pytest_hermetic._guard.dead import DeadProbes, packages_of, rows_of
from pytest_hermetic._guard.interpreter import INTERPRETER, Interpreter
from pytest_hermetic._guard.test import Enforced, GuardedTest, Probes
from pytest_hermetic._guard.verdict import Verdicts
from pytest_hermetic._guard.violations import Adviser, Violations
from pytest_hermetic._model.sizes import EnforcementMode, TestSize
from pytest_hermetic._model.states import INACTIVE, Transition
from pytest_hermetic._model.timing import TestTimer, WallTimer
from pytest_hermetic._probe.patches import Patch
from pytest_hermetic._probe.rows import AuditProbe, CallProbe, LibraryProbes, Probe
from pytest_hermetic._rule.leaks import Changes
from pytest_hermetic._rule.rule import Rule

_NO_COLLECTOR = (
    "This Python has no gc.callbacks, so what a finalizer does is charged to the running test."
)


class Guard:
    """Probes are installed once. Starting a test only picks the table for its size."""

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
        self._transition, self._interpreter = transition, interpreter
        self.stack = Stack(in_child)
        self.violations = Violations(root, self.notify, advisers, warn)
        self.verdicts = Verdicts(self.stack, self.violations)
        self.test: GuardedTest | None = None
        """The running test, or the last one."""
        self.notices: list[str] = []
        """What went wrong with the guard itself, until a report takes it."""
        self._lost: dict[str, tuple[str, tuple[str, ...], str]] = {}
        self._enforced: list[Enforced] = []
        self._tables: dict[TestSize, tuple[Probes, list[tuple[Enforced, Changes]]]] = {}
        self._libraries: dict[LibraryProbes, Sequence[Probe] | None] = {}
        self._loading: set[tuple[int, LibraryProbes]] = set()
        self._expected: list[tuple[str, Callable[[], None]]] = []
        self._dead, self._in_child = DeadProbes(self.notify), in_child
        self._installed = False

    def notify(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)
            if self.test is not None and self.test.parent is not None:
                with self.unjudged():
                    self.test.parent.send(text)

    def lose(self, target: str, reason: str) -> None:
        """Give a library one notice, however many of its targets are lost."""
        package = target.partition(":")[0].partition(".")[0]
        earlier, targets, first_reason = self._lost.get(package, ("", (), reason))
        if earlier in self.notices:
            self.notices.remove(earlier)
        else:  # a report has taken it
            targets, first_reason = (), reason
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
        """Nobody looks for typos in those that are `built_in`. The probes wrap the `first`."""
        interpreter = self._interpreter
        probes = [
            *built_in,
            *(probe for probe in probes if self._dead.admits(probe, lazy=lazy)),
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
                    self._expected.append((package, load := partial(self._load, probe)))
                    interpreter.imports.expect(package, load)

    def enforce(self, rule: Rule, mode: EnforcementMode) -> None:
        """Its probes must be installed."""
        self._enforced.append(Enforced(rule, mode is EnforcementMode.STRICT))
        self._enforced.sort(key=lambda each: (-each.rule.precedence, each.rule.name))
        self.verdicts.rules.append(rule)
        self._tables.clear()

    def extend(self, name: str, probes: Sequence[Probe]) -> None:
        """Give an enforced rule more probes."""
        for enforced in self._enforced:
            if enforced.rule.name == name:
                self.install(probes)
                enforced.probes += probes
                self._tables.clear()

    def judges(self, size: TestSize) -> bool:
        """Whether any rule could refuse a call at this size."""
        return any(
            size in each.rule.guarded_sizes and not each.rule.leak_checks for each in self._enforced
        )

    def unjudged(self) -> contextlib.AbstractContextManager[None]:
        return self._interpreter.running.unjudged()

    def start(
        self,
        size: TestSize,
        nodeid: str,
        timer: TestTimer,
        prepare: Callable[[GuardedTest], None] | None = None,
    ) -> GuardedTest:
        """`prepare` gets the test before any other thread can see it."""
        if self.test is not None and self.test.state is not INACTIVE:
            self.finish()
        if self._dead.waiting:
            self._search_for_dead_probes()
        probes, leak_checks = self._tables.get(size) or self._table_for(size)
        running = self._interpreter.running
        test = GuardedTest(
            size, nodeid, self._transition, running.blame, timer, probes, leak_checks
        )
        if prepare is not None:
            prepare(test)
        timer.reset()
        test.step("start")
        running.add(test, self.verdicts)
        self.test = test
        return test

    @contextlib.contextmanager
    def watching_apart(self) -> Iterator[GuardedTest]:
        """Record what some code does as if it were a small test, apart from the real one."""
        probes, _ = self._tables.get(TestSize.SMALL) or self._table_for(TestSize.SMALL)
        running = self._interpreter.running
        test = GuardedTest(
            TestSize.SMALL, "", self._transition, running.blame, WallTimer(), probes, ()
        )
        test.only_watched = True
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
            if self._dead.waiting:
                self._search_for_dead_probes()

    def close(self) -> None:
        self.finish()
        self._interpreter.patches.release(self.lose)
        while self._expected:
            self._interpreter.imports.stop_expecting(*self._expected.pop())
        self.stack.collector.unfollow()
        self._installed = False

    def _search_for_dead_probes(self) -> None:
        if not self._in_child and self._dead.has_news():
            with self.unjudged():
                self._dead.search()

    def _load(self, library: LibraryProbes) -> None:
        """Two threads may be importing two of its packages. Neither may go on without the rows."""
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
                table.update(self._probes_for(size))  # in place: a running test has it
        self._interpreter.running.switch()

    def _expanded(self, probes: Iterable[Probe]) -> Iterator[Probe]:
        for probe in probes:
            if isinstance(probe, LibraryProbes):
                yield from self._expanded(self._libraries.get(probe) or ())
            else:
                yield probe

    def _table_for(self, size: TestSize) -> tuple[Probes, list[tuple[Enforced, Changes]]]:
        guarding = (each for each in self._enforced if size in each.rule.guarded_sizes)
        checks = [(each, Changes(check)) for each in guarding for check in each.rule.leak_checks]
        with self._interpreter.patches.lock.held:
            self._tables[size] = table = self._probes_for(size), checks
        return table

    def _probes_for(self, size: TestSize) -> Probes:
        probes: Probes = {}
        for enforced in self._enforced:
            rule = enforced.rule
            for probe in self._expanded(enforced.probes if size in rule.guarded_sizes else ()):
                if isinstance(probe, AuditProbe):
                    self._interpreter.add_audit_hook()
                    probes.setdefault(probe.event, []).append((enforced, probe.read))
                elif isinstance(probe, CallProbe):
                    enforced.targets.add(probe.target)
                    probes.setdefault(probe.target, []).append((enforced, probe.read))
        return probes
