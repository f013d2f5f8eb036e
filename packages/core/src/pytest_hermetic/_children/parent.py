"""A test's child processes must keep to its size. This is the part that runs in the parent.

When a test first starts a process, a file is made for it, called the link. It tells each Python
child the test's size and the blockers' settings. The children append their violations to it, and
those are moved to the test's record after its call and after its teardown.
"""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from pytest_hermetic._children import launching
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._guard.test import GuardedTest
from pytest_hermetic._loading import Lazily
from pytest_hermetic._model.sizes import SIZES, EnforcementMode, TestSize
from pytest_hermetic._model.states import INACTIVE
from pytest_hermetic._probe.rows import AuditProbe, CallProbe, LibraryProbes, packages_of
from pytest_hermetic._rule.rule import Rule
from pytest_hermetic._settings.entries import Entry
from pytest_hermetic._violation.violation import Finding, Violation

if TYPE_CHECKING:
    from pytest_hermetic._violation.link import Link

_NOT_INSTALLED = (
    "pytest_hermetic.pth is not in a site-packages folder, so a Python program that a test starts "
    "is not held to the test's size."
)
# A child may run tests of its own, which mock functions that the guard needs. So a child loads the
# guard before it imports one of these packages.
_BEFORE_MOCKS = ("pyfakefs", "pytest_hermetic")


class Children:
    def __init__(self, guard: Guard, root: str) -> None:
        self._guard = guard
        self._root = root
        # Not /tmp if it can be helped: a test may check that its child leaves nothing there.
        usual = "/dev/shm" if os.access("/dev/shm", os.W_OK) else "/tmp"
        environ = os.environ
        folder = environ.get("TMPDIR") or environ.get("TEMP") or environ.get("TMP") or usual
        self.prefix = os.path.join(os.path.abspath(folder), "hermetic-test-")
        self._blockers: list[tuple[Rule, EnforcementMode, Mapping[str, Entry]]] = []
        self._is_announced = False

    def add(self, rule: Rule, mode: EnforcementMode, table: Mapping[str, Entry]) -> None:
        """Have children enforce this rule too. It must be one that they can import by name."""
        # A rule with leak checks watches only this process's state, so children do not get it.
        if not rule.leak_checks:
            self._blockers.append((rule, mode, table))
            self._is_announced = False

    def link(self, test: GuardedTest) -> "Link | None":
        """Return the test's link, made on first use. Return None if no rule applies to it."""
        if test.link is None and self._guard.judges(test.size):
            # These two are loaded first, since nothing may be imported under the lock.
            link_type = Lazily.load("pytest_hermetic._violation.link").Link
            launching.launcher()
            with test.record.lock, self._guard.unjudged():
                if test.link is None and test.state is not INACTIVE:
                    self._create(test, link_type)
        return test.link

    def collect(self, test: GuardedTest, *, last: bool) -> None:
        """Take in what the test's children have reported. The `last` time, remove the link."""
        with test.record.lock:
            link = test.link
            if last:
                test.link = None
        if link is None:
            return
        with self._guard.unjudged():
            try:
                messages = link.messages()
            except OSError as error:
                messages = [f"What a test's child processes did is unknown: {error}."]
            try:
                if last:
                    link.remove()
            except OSError as error:  # Windows keeps a file while any process has it open.
                messages.append(f"A test's link to its children was left behind: {error}.")
        for message in messages:
            if isinstance(message, str):
                self._guard.notify(message)
            elif isinstance(message, dict):
                self._guard.outside.add(Finding(**message))  # type: ignore[typeddict-item]
            else:
                self._take(test, *message)

    def _create(self, test: GuardedTest, link_type: "type[Link]") -> None:
        blockers = []
        rules = []
        for rule, mode, table in self._blockers:
            mode = EnforcementMode.WARN if test.only_watched else mode
            # If the test has been warned for starting the child, it needs a bigger size anyway. So
            # the child need only watch for what that bigger size forbids too.
            is_reported = test.record.spawn is not None and mode is EnforcementMode.WARN
            first = test.size.rank + 1 if is_reported else test.size.rank
            sizes = [size for size in SIZES[first:] if size in rule.guarded_sizes]
            if sizes and self._guard.enforced_for(test, rule):
                name = f"{type(rule).__module__}:{type(rule).__qualname__}"
                outside = rule.outside_tests if rule.name in self._guard.outside.enforced else None
                blockers.append((name, mode.value, table, rule.at_start, outside))
                rules.append((rule, sizes[0]))
        facts = {
            "size": test.size.value,
            "is_unsized": test.is_unsized,
            "nodeid": test.nodeid,
            "file": test.file,
            "location": test.locate(),
            "how_to_size": test.how_to_size,
        }
        # Do this before setting `test.link`, since another thread may use the link at once.
        if not self._is_announced:
            self._is_announced = True
            launching.pass_on_packages(type(rule).__module__ for rule, *_ in self._blockers)
            if not self._guard.stack.libraries.has_file("pytest_hermetic.pth"):
                self._guard.notify(_NOT_INSTALLED)
        link = link_type(link_type.new_path(self.prefix))
        triggers = _triggers(rules)
        for_the_guard = self._root, blockers, facts  # `Inside.follow` unpacks this in the child.
        try:
            link.open_with(triggers, for_the_guard)
            test.link = link
        except OSError as error:
            self._guard.notify(f"Child processes are not guarded: {error.strerror}: {self.prefix}")

    def _take(self, test: GuardedTest, violation: Violation, message: str) -> None:
        spawn = test.record.spawn
        if violation["refused"]:
            rules = self._guard.verdicts.rules
            kind: Any = next(rule.error for rule in rules if rule.name == violation["resource"])
            # The child has worded the message, and `__init__` would word it again from an action.
            error = kind.__new__(kind, message)
            test.record.fail(error)
        elif spawn is not None and set(spawn["allowed_in"]) <= set(violation["allowed_in"]):
            return  # Any size that lets the test start the child allows this too.
        violation["phase"] = test.state.phase or "teardown"
        test.record.adopt(violation)


def _triggers(rules: Iterable[tuple[Rule, TestSize]]) -> list[str]:
    """Say when a child must load the guard, which is too slow to load at every start.

    The answer is three lists of words: the audit events and the imports at which it must, and the
    filters. A filter is a small module of a blocker's, which looks at a call's arguments to decide.
    """
    events = set[str]()
    packages = set(_BEFORE_MOCKS)
    filters = set[str]()
    for rule, size in rules:
        module = rule.child_filter(size)
        if module:
            filters.add(module)
        for probe in rule.probes:
            if isinstance(probe, LibraryProbes):
                packages.update(packages_of(probe))
            elif isinstance(probe, AuditProbe) and not module:
                events.add(probe.event)
            elif isinstance(probe, CallProbe) and not module:
                probed_module = probe.target.partition(":")[0]
                packages.add(probed_module.partition(".")[0])
    return [" ".join(each) for each in (events, packages, filters)]
