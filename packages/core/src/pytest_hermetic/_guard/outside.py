"""Judging the actions that no single test has caused, and reporting them for the whole run.

A library may send telemetry as it is imported, or from a thread of its own. No one test is at
fault, so none fails. Instead the plugin lists each destination, as a finding. If the user has set
`outside_tests` to block, the plugin also refuses the call.

Most actions come here from a probe. Others come from a witness, which is a process that watches
this one from outside, as under `--hermetic-kernel`.
"""

import sys
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

from pytest_hermetic._action import Action, Origin
from pytest_hermetic._blame.stack import NO_PLACE, Place, Stack
from pytest_hermetic._guard.test import Enforced, GuardedTest, Probes
from pytest_hermetic._guard.violations import Violations
from pytest_hermetic._loading import Lazily
from pytest_hermetic._model.sizes import TestSize
from pytest_hermetic._model.text import displayed, printable
from pytest_hermetic._probe.rows import Reader
from pytest_hermetic._rule.errors import error_of_the_run
from pytest_hermetic._rule.rule import Rule
from pytest_hermetic._violation.violation import Finding, place_of_finding

if TYPE_CHECKING:
    from pytest_hermetic._blame.source import OutsideSource

__tracebackhide__ = True

_MOST_DESTINATIONS = 200


class Outside:
    def __init__(self, stack: Stack, violations: Violations) -> None:
        self._stack = stack
        self._violations = violations
        self.enforced: dict[str, Enforced] = {}
        """The rules that hold outside tests, by name. A strict one also refuses the call."""
        self.probes: Probes = {}
        self.nodeid = ""
        """The node id of the running test, whether or not it has a size."""
        self.sizes: dict[object, Collection[TestSize | None]] = {}
        """The sizes that apply now, by who has asked for them.

        One is the running test's. While a module or session fixture is torn down, the size of the
        test that set it up applies too.
        """
        self.guarded: GuardedTest | None = None
        """The latest guarded test. A child process sends findings through `guarded.parent`."""
        self.on_change: Callable[..., None] | None = None
        """Tells the witnesses, if there are any, that `sizes` or a test's state has changed."""
        self.is_in_child = False
        self.findings: list[Finding] = []
        """The findings that no report has taken yet."""
        self.tell: Callable[[Finding], None] = self.findings.append
        self.has_refused = False
        self.notes_servers = False
        self.servers: dict[tuple[str, str], None] = {}
        """For `--hermetic-suggest`: the imports, hooks and shared fixtures that reach servers."""
        self._told: set[tuple[str, str, bool]] = set()

    def on_call(
        self,
        row: tuple[Enforced, Reader],
        call: tuple[tuple[Any, ...], dict[str, Any]],
        tests: tuple[GuardedTest, ...],
    ) -> None:
        """Judge a call that counts against no test's size.

        `tests` are the running tests that started the calling thread, or that run in it.
        """
        enforced, read = row
        args, kwargs = call
        refusal = None
        try:
            action = read(*args, **kwargs)
            if action is not None:
                refusal = self._judge(enforced, action, tests)
        except (TypeError, RecursionError):
            return  # The call itself is about to fail.
        except Exception as error:
            if not sys.is_finalizing():
                refusal = self._violations.on_fault(None, enforced, error)
        if refusal is not None:
            raise refusal

    def add(self, finding: Finding) -> None:
        """Take in a finding of this process, or of another."""
        self.has_refused |= finding["refused"]
        if len(self._told) >= _MOST_DESTINATIONS:
            finding["destination"] = "other destinations"
        key = finding["resource"], finding["destination"], finding["refused"]
        if key not in self._told:
            self._told.add(key)
            self.tell(finding)

    def on_seen(self, rule: Rule, action: Action, *, refused: bool) -> None:
        """List an action that a witness saw. The witness has refused or allowed it already."""
        destination = rule.destination_outside_tests(action) or str(action)
        source = "a program or compiled code"
        finding = self._finding(rule, action, destination, source, NO_PLACE, refused)
        self.add(finding)

    def work_for(self, owner: object, sizes: Collection[TestSize | None]) -> None:
        """Note the sizes as a test or a fixture's teardown begins. When it ends, pass none."""
        if sizes:
            self.sizes[owner] = sizes
        else:
            self.sizes.pop(owner, None)
        if self.on_change is not None:
            self.on_change()

    def all_sizes(self) -> set[TestSize | None]:
        by_owner = self.sizes.copy()  # Another thread may change it meanwhile.
        return {size for sizes in by_owner.values() for size in sizes}

    def is_free(self, rule: Rule) -> bool:
        """Whether the running test is one that the rule lets do anything, as a large one is."""
        return not self.all_sizes().issubset(rule.guarded_sizes)

    def refuses(self) -> bool:
        return any(each.strict for each in self.enforced.values())

    def take(self) -> list[Finding]:
        taken = self.findings.copy()
        del self.findings[: len(taken)]  # A thread may have added one since.
        return taken

    def _judge(
        self, enforced: Enforced, action: Action, tests: tuple[GuardedTest, ...]
    ) -> Exception | None:
        rule = enforced.rule
        if self.notes_servers and action.server:
            self._note_server(action)
        destination = rule.destination_outside_tests(action)
        if not destination or rule.outside_tests == "allow":
            return None
        parent = self.guarded.parent if self.guarded else None
        if self.is_in_child and not (parent and parent.exists()):
            return None  # The test that started this process has ended, so no rule applies.
        source = self._source()
        is_free = self.is_free(rule)
        is_for_the_test = source.is_in_test or self.guarded in tests
        # An import is listed even in a large test, since another test may be the first to need it.
        if is_free and is_for_the_test and not source.is_import:
            return None  # It is the test's own doing, and its size allows it.
        callers, *_ = source.place
        origin = Origin(callers, library_folders=self._stack.libraries.folders)
        if enforced.exempts(action, origin):
            return None
        text = source.text if parent is None else parent.from_here(source.text)
        refused = enforced.strict and not is_free
        finding = self._finding(rule, action, destination, text, source.place, refused)
        if parent is None:
            self.add(finding)
        else:
            parent.send(finding)
        if not refused:
            return None
        action.abort()
        where = place_of_finding(finding)
        return error_of_the_run(rule.error, action, self.nodeid, where, finding["remedies"])

    def _note_server(self, action: Action) -> None:
        source = self._source()
        is_users_set_up = source.is_set_up and not source.is_the_plugins
        if is_users_set_up and len(self.servers) < _MOST_DESTINATIONS:
            who = printable(source.text)
            what = displayed(str(action))  # This also masks a password, and shortens the text.
            self.servers[who, what] = None  # Unlike a set, a dictionary keeps its order.

    def _source(self) -> "OutsideSource":
        module = Lazily.load("pytest_hermetic._blame.source")
        source: OutsideSource = module.OutsideSource(self._stack.libraries)
        return source

    def _finding(
        self, rule: Rule, action: Action, destination: str, source: str, place: Place, refused: bool
    ) -> Finding:
        callers, filename, line, function = place
        remedies = list(rule.error.remedies_outside_tests)
        if action.project_advice:
            remedies.insert(0, action.project_advice)
        return Finding(
            resource=rule.name,
            destination=displayed(destination),
            detail=displayed(str(action)),
            source=printable(source),
            location=self._violations.location(filename, line) if filename else "",
            function=printable(function),
            library=Origin(callers).library,
            test=printable(self.nodeid),
            refused=refused,
            remedies=remedies,
        )
