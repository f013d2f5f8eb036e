"""The actions that no test is charged for. The run answers for them.

A library may send telemetry as it is imported, or from a thread of its own. No one test is at
fault, so none fails. Instead the run lists each destination, and refuses it if it was asked to.
"""

import sys
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

from pytest_hermetic._action import Action, Origin
from pytest_hermetic._blame.stack import Place, Stack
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
        """The rules that hold outside tests, by name. A strict one refuses."""
        self.probes: Probes = {}
        self.nodeid = ""
        """The node id of the running test, whether or not it has a size."""
        self.sizes: dict[object, Collection[TestSize | None]] = {}
        """The size of the running test, and of any whose wider fixture is being torn down."""
        self.guarded: GuardedTest | None = None
        """The latest guarded test. In a child process, findings go to its parent."""
        self.on_change: Callable[..., None] | None = None
        """If there are witnesses, this is called whenever `sizes` or a test's state has changed."""
        self.is_in_child = False
        self.findings: list[Finding] = []
        """The findings that no report has taken yet."""
        self.tell: Callable[[Finding], None] = self.findings.append
        self.has_refused = False
        self.notes_servers = False
        self.servers: dict[tuple[str, str], None] = {}
        """While suggesting: each import, hook or wider fixture that reached a server, and how."""
        self._told: set[tuple[str, str, bool]] = set()

    def on_call(
        self,
        row: tuple[Enforced, Reader],
        call: tuple[tuple[Any, ...], dict[str, Any]],
        tests: tuple[GuardedTest, ...],
    ) -> None:
        """Judge a call that no test was charged for. The thread works for the `tests`."""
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
        """List an action that a witness has already refused, or let through."""
        destination = rule.destination_outside_tests(action) or str(action)
        source = "a program or compiled code"
        self.add(self._finding(rule, action, destination, source, ((), "", 0, ""), refused))

    def work_for(self, owner: object, sizes: Collection[TestSize | None]) -> None:
        """Note the sizes as a test or a fixture's teardown begins. No sizes mean its end."""
        if sizes:
            self.sizes[owner] = sizes
        else:
            self.sizes.pop(owner, None)
        if self.on_change is not None:
            self.on_change()

    def all_sizes(self) -> set[TestSize | None]:
        return {size for sizes in [*self.sizes.values()] for size in sizes}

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
            return None  # A child is held only while its test runs.
        source = self._source()
        is_free = self.is_free(rule)
        is_for_the_test = source.is_in_test or self.guarded in tests
        if is_free and is_for_the_test and not source.is_import:
            return None  # It is the test's own doing, and its size allows it.
        origin = Origin(source.place[0], "", self._stack.libraries.folders)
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
            self.servers[printable(source.text), displayed(str(action))] = None

    def _source(self) -> "OutsideSource":
        module = Lazily.load("pytest_hermetic._blame.source")
        source: OutsideSource = module.OutsideSource(self._stack.libraries)
        return source

    def _finding(
        self, rule: Rule, action: Action, destination: str, source: str, place: Place, refused: bool
    ) -> Finding:
        callers, filename, line, function = place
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
            remedies=[*filter(None, [action.project_advice]), *rule.error.remedies_outside_tests],
        )
