"""The test's side: making the link when a child starts, and taking in what children report."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from pytest_hermetic._children import launching
from pytest_hermetic._guard.dead import packages_of
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._guard.test import GuardedTest
from pytest_hermetic._model.sizes import SIZES, EnforcementMode, TestSize
from pytest_hermetic._model.states import INACTIVE
from pytest_hermetic._probe.rows import AuditProbe, CallProbe, LibraryProbes
from pytest_hermetic._rule.rule import Rule
from pytest_hermetic._settings.entries import Entry
from pytest_hermetic._violation.link import Link
from pytest_hermetic._violation.violation import Violation

_NOT_INSTALLED = (
    "pytest_hermetic.pth is not in a site-packages folder, so a Python program that a test starts "
    "is not held to the test's size."
)
# A child that runs tests of its own must load the guard before they fake what it is built on.
_BEFORE_MOCKS = ("pyfakefs", "pytest_hermetic")


class _Blocker(NamedTuple):
    rule: Rule
    mode: EnforcementMode
    table: Mapping[str, Entry]


class Children:
    def __init__(self, guard: Guard, root: str) -> None:
        self._guard, self._root = guard, root
        # Not /tmp if it can be helped: a test may check that its child leaves nothing there.
        usual = "/dev/shm" if os.access("/dev/shm", os.W_OK) else "/tmp"
        folder = next(filter(None, map(os.environ.get, ("TMPDIR", "TEMP", "TMP"))), usual)
        self._prefix = os.path.join(os.path.abspath(folder), "hermetic-test-")
        self._blockers: list[_Blocker] = []
        self._is_announced = False
        launching.install(guard.lose)

    def add(self, rule: Rule, mode: EnforcementMode, table: Mapping[str, Entry]) -> None:
        """Only a blocker that a child can import: one from a conftest.py reaches forks alone."""
        if not rule.leak_checks:  # what they guard is this process's own state
            self._blockers.append(_Blocker(rule, mode, table))
            self._is_announced = False

    def turn_strict(self) -> None:
        self._blockers = [each._replace(mode=EnforcementMode.STRICT) for each in self._blockers]

    def link(self, test: GuardedTest) -> Link | None:
        with test.record.lock:
            if test.link is None and test.state is not INACTIVE and self._guard.judges(test.size):
                with self._guard.unjudged():
                    self._create(test)
            return test.link

    def collect(self, test: GuardedTest, *, last: bool) -> None:
        with test.record.lock:
            link, test.link = test.link, None if last else test.link
        if link is None:
            return
        try:
            with self._guard.unjudged():
                try:
                    messages = link.messages()
                finally:
                    if last:
                        link.remove()
        except OSError as error:
            messages = [f"What a test's child processes did is unknown: {error}."]
        for message in messages:
            if isinstance(message, str):
                self._guard.notify(message)
            else:
                self._take(test, *message)

    def _create(self, test: GuardedTest) -> None:
        chosen: list[tuple[_Blocker, TestSize]] = []
        for each in self._blockers:
            blocker = each._replace(mode=EnforcementMode.WARN) if test.only_watched else each
            # Where starting the child is a violation already, only what is worse than that matters.
            is_past = test.record.spawn is not None and blocker.mode is EnforcementMode.WARN
            sizes = [size for size in SIZES[test.size.rank + is_past :] if _guards(each, size)]
            if sizes and _guards(each, test.size):
                chosen.append((blocker, sizes[0]))
        blockers = [
            (type(rule).__module__, type(rule).__qualname__, mode.value, table)
            for (rule, mode, table), _ in chosen
        ]
        facts = {"size": test.size.value, "nodeid": test.nodeid, "file": test.file}
        facts |= {"location": test.locate(), "how_to_size": test.how_to_size}
        link = Link(Link.new_path(self._prefix))
        try:
            triggers = _triggers((each.rule, size) for each, size in chosen)
            link.open_with(triggers, (self._root, blockers, facts))
            test.link = link
        except OSError as error:
            self._guard.notify(f"Child processes are not guarded: {error.strerror}: {self._prefix}")
        if not self._is_announced:
            self._is_announced = True
            launching.pass_on_packages(type(each.rule).__module__ for each in self._blockers)
            if not self._guard.stack.libraries.has_file("pytest_hermetic.pth"):
                self._guard.notify(_NOT_INSTALLED)

    def _take(self, test: GuardedTest, violation: Violation, message: str) -> None:
        spawn = test.record.spawn
        if violation["refused"]:
            rules = self._guard.verdicts.rules
            kind: Any = next(rule.error for rule in rules if rule.name == violation["resource"])
            test.record.fail(kind.__new__(kind, message))
        elif spawn is not None and set(spawn["allowed_in"]) <= set(violation["allowed_in"]):
            return
        violation["phase"] = test.state.phase or "teardown"
        test.record.adopt(violation)


def _guards(blocker: _Blocker, size: TestSize) -> bool:
    return size in blocker.rule.guarded_sizes


def _triggers(rules: Iterable[tuple[Rule, TestSize]]) -> list[str]:
    """Return what makes a child load the guard: audit events, imports, and the rules' filters."""
    events, packages, filters = set[str](), set(_BEFORE_MOCKS), set[str]()
    for rule, size in rules:
        if module := rule.child_filter(size):
            filters.add(module)
        for probe in rule.probes:
            if isinstance(probe, LibraryProbes):
                packages.update(packages_of(probe))
            elif isinstance(probe, AuditProbe) and not module:
                events.add(probe.event)
            elif isinstance(probe, CallProbe) and not module:
                packages.add(probe.target.partition(":")[0].partition(".")[0])
    return [" ".join(each) for each in (events, packages, filters)]
