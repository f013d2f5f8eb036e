"""The test's side: making the link when a child starts, and taking in what children report."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from pytest_hermetic._children import inside, launching
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._guard.test import GuardedTest
from pytest_hermetic._model.sizes import EnforcementMode
from pytest_hermetic._probe.rows import AuditProbe, CallProbe, LibraryProbes
from pytest_hermetic._rule.rule import Rule
from pytest_hermetic._violation.link import Link
from pytest_hermetic._violation.violation import Violation

_NOT_INSTALLED = (
    "pytest_hermetic.pth is not in a site-packages folder, so a Python program that a test starts "
    "is not held to the test's size."
)


class Children:
    def __init__(self, guard: Guard, root: str) -> None:
        self._guard, self._root = guard, root
        folder = next(filter(None, map(os.environ.get, ("TMPDIR", "TEMP", "TMP"))), "/tmp")
        self._prefix = os.path.join(os.path.abspath(folder), "hermetic-test-")
        self._blockers: list[tuple[Rule, EnforcementMode, bytes]] = []
        inside.install(guard)

    def add(self, rule: Rule, mode: EnforcementMode, settings: Mapping[str, Any]) -> None:
        """Only a blocker that a child can import: one from a conftest.py reaches forks alone."""
        if not settings:
            self._blockers.append((rule, mode, b""))
            return
        import pickle

        try:
            self._blockers.append((rule, mode, pickle.dumps(dict(settings))))
        except Exception as error:
            self._guard.notify(f"The {rule.name} blocker cannot reach child processes: {error}.")

    def turn_strict(self) -> None:
        self._blockers = [
            (rule, EnforcementMode.STRICT, given) for rule, _, given in self._blockers
        ]

    def link(self, test: GuardedTest) -> Link | None:
        if test.link is None and self._guard.judges(test.size):
            with self._guard.unjudged():
                self._create(test)
        return test.link

    def collect(self, test: GuardedTest, *, last: bool) -> None:
        if test.link is None:
            return
        link, test.link = test.link, None if last else test.link
        launching.pass_on(None)
        try:
            with self._guard.unjudged():
                messages = list(link.messages())
                if last:
                    link.close()
        except OSError as error:
            messages = [f"What a test's child processes did is unknown: {error}."]
        for message in messages:
            if isinstance(message, str):
                self._guard.notify(message)
            else:
                _take(test, *message)

    def _create(self, test: GuardedTest) -> None:
        # Where starting the child is a violation already, only what could make it worse matters.
        blockers_now = (
            (rule, EnforcementMode.WARN if test.only_watched else mode, settings)
            for rule, mode, settings in self._blockers
        )
        chosen = [
            (rule, mode, settings)
            for rule, mode, settings in blockers_now
            if test.size in rule.guarded_sizes
            and not rule.leak_checks  # what they guard is this process's own state
            and (
                mode is EnforcementMode.STRICT
                or test.record.spawn is None
                or any(size.rank > test.size.rank for size in rule.guarded_sizes)
            )
        ]
        blockers = tuple(
            (type(rule).__module__, type(rule).__qualname__, mode.value, settings)
            for rule, mode, settings in chosen
        )
        facts = {"size": test.size.value, "nodeid": test.nodeid, "file": test.file}
        facts |= {"location": test.locate(), "how_to_size": test.how_to_size}
        triggers = _triggers(rule for rule, _, _ in chosen)
        try:
            test.link = Link.create(self._prefix, triggers, (self._root, blockers, facts))
        except OSError as error:
            self._guard.notify(f"Child processes are not guarded: {error.strerror}: {self._prefix}")
        if not self._guard.stack.libraries.has_file("pytest_hermetic.pth"):
            self._guard.notify(_NOT_INSTALLED)


def _triggers(rules: Iterable[Rule]) -> tuple[tuple[str, ...], set[str]]:
    """Return the starts of the audit events, and the imports, that make a child load the guard."""
    probes = [probe for rule in rules for probe in rule.probes]
    events = {probe.event for probe in probes if isinstance(probe, AuditProbe)}
    packages = {name for p in probes if isinstance(p, LibraryProbes) for name in p.packages.split()}
    for probe in probes:
        if isinstance(probe, CallProbe) and probe.target not in launching.COVERED:
            package = probe.target.partition(":")[0].partition(".")[0]
            # A module that raises events is seldom used without one, and often only imported.
            start = f"{package.lstrip('_')}."
            if package not in _LOADED_AT_START and any(each.startswith(start) for each in events):
                events.add(start)
            else:
                packages.add(package)
    return (*events, *launching.EVENTS), packages | launching.PACKAGES


_LOADED_AT_START = ("os", "time", "sys")


def _take(test: GuardedTest, violation: Violation, error: bytes) -> None:
    spawn = test.record.spawn
    if violation["refused"]:
        import pickle

        test.record.fail(pickle.loads(error))
    elif spawn is not None and set(spawn["allowed_in"]) <= set(violation["allowed_in"]):
        return
    violation["phase"] = test.state.phase or "teardown"
    test.record.adopt(violation)
