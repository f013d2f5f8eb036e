"""Taking one call of one test to its verdict.

The probe's function reads the call as an action. The rule may allow that at the test's size. If
not, the stack may show that the test is not to blame, or an exemption may fit. Otherwise it is a
violation. The cheap questions come first, since a test can make thousands of calls.
"""

from collections.abc import Hashable
from functools import partial
from typing import Any

from pytest_hermetic._action import Action, Origin
from pytest_hermetic._blame.stack import Place, Stack
from pytest_hermetic._guard.test import Enforced, GuardedTest
from pytest_hermetic._guard.violations import Breach, Violations
from pytest_hermetic._model.states import INACTIVE
from pytest_hermetic._probe.rows import Reader
from pytest_hermetic._probe.wrappers import Done
from pytest_hermetic._rule.rule import Rule, sizes_allowing
from pytest_hermetic._violation.violation import Violation

__tracebackhide__ = True

Verdict = tuple[Violation | None, BaseException | None]
"""The violation, if it is one, and what strict mode raises for it."""


def not_to_blame() -> None:
    """`on_call` returns this function for a call that breaks the rule, but is not the test's."""


class Charge:
    """An action that a test is to blame for, and that the rule does not allow at its size."""

    __slots__ = ("action", "enforced", "key", "place", "test", "within")

    def __init__(
        self,
        test: GuardedTest,
        enforced: Enforced,
        action: Action,
        place: Place,
        within: Violation | None,
    ) -> None:
        self.test = test
        self.enforced = enforced
        self.action = action
        self.place = place
        self.within = within
        """The violation, already recorded, of which this call is a part."""
        self.key: Hashable = None
        """In one test, charges with the same key get one verdict."""
        if action.repeat_key is not None:
            self.key = enforced, action.repeat_key, place, test.fixture, within is None


class Verdicts:
    def __init__(self, stack: Stack, violations: Violations) -> None:
        self._stack = stack
        self._violations = violations
        self.rules: list[Rule] = []

    def on_call(
        self,
        test: GuardedTest,
        row: tuple[Enforced, Reader],
        call: tuple[tuple[Any, ...], dict[str, Any]],
        within: Violation | None,
    ) -> Violation | Done | None:
        """Return the violation that the call is, if any. In strict mode, raise it.

        `within` is the violation of a call that encloses this one, which is then returned in its
        place. If the verdict is postponed, return a function to call when the call has ended.
        """
        enforced, read = row
        args, kwargs = call
        try:
            try:
                action = read(*args, **kwargs)
            except TypeError as error:
                if error.__traceback__ and error.__traceback__.tb_next is None:  # `read` never ran.
                    return self._violations.on_misfit(test, row, error)
                raise
            # The rule comes before the stack only because it is the cheaper way to acquit.
            if action is None or enforced.rule.allows(action, test.size):
                return None
            place = self._stack.place(test, test.file)
            if place is None:
                return not_to_blame
            charge = Charge(test, enforced, action, place, within)
            known = test.record.repeats.get(charge.key)
            if known is not None:
                return self._violations.repeat(test, *known)
            if type(action).postpone is not Action.postpone:
                done = action.postpone(partial(self._decide_later, charge))
                if done:
                    return done
            violation, refusal = self._decide(charge)
        except RecursionError:
            return None  # the test is probing the recursion limit, and there is no room to judge
        except Exception as error:
            violation = None
            refusal = self._violations.on_fault(test, enforced, error)
        if refusal is not None:
            raise refusal
        return violation

    def on_leaks(self, test: GuardedTest) -> None:
        for enforced, changes in test.leak_checks:
            if changes.originals or changes.error:
                try:
                    for leak in changes.leaks():
                        if not enforced.rule.allows(leak, test.size):
                            self._violations.add(test, self._breach(test, enforced, leak))
                except Exception as error:
                    self._violations.on_fault(test, enforced, error)

    def on_seen(self, test: GuardedTest, enforced: Enforced, action: Action) -> None:
        """Record an action that a witness outside the process has refused or let through."""
        self._violations.add(test, self._breach(test, enforced, action))

    def _decide_later(self, charge: Charge) -> None:
        charge.key = None
        if charge.test.state is not INACTIVE:
            _, refusal = self._decide(charge)
            if refusal is not None:
                raise refusal

    def _decide(self, charge: Charge) -> Verdict:
        test = charge.test
        record = test.record
        origin = Origin(charge.place[0], test.file, self._stack.libraries.folders)
        if charge.enforced.exempts(charge.action, origin):
            record.remember(charge.key, None, is_counted=False)
            return None, None
        if not test.answers_for(charge.place):
            return None, None
        action = charge.action.refined(origin)
        object.__setattr__(action, "came_from", origin)  # it may be frozen
        breach = self._breach(test, charge.enforced, action)
        if breach.strict:
            return self._violations.add(test, breach, charge.place)
        if charge.within is not None:
            record.narrow(charge.within, breach.allowed_in, action.project_advice)
            return charge.within, None
        # Using a connection is no new violation, if opening it was one already.
        earlier = record.explaining(breach.resource, breach.allowed_in) if action.ongoing else None
        if earlier is not None and test.lists_every_use:
            cause = self._violations.add(test, breach, charge.place)[0]
            if cause["count"] == 1:
                cause["is_only_a_cause"] = True
        violation = earlier or self._violations.add(test, breach, charge.place)[0]
        record.remember(charge.key, violation, is_counted=earlier is None)
        return violation, None

    def _breach(self, test: GuardedTest, enforced: Enforced, action: Action) -> Breach:
        rule = enforced.rule
        sizes = sizes_allowing(action, rule, self.rules)
        holds_unsized = rule.guards_unsized_tests or bool(rule.leak_checks)
        is_forbidden_to_all = test.is_unsized and holds_unsized and not sizes
        strict = enforced.strict and (is_forbidden_to_all or not test.only_watched)
        return Breach(rule.name, rule.error, action, sizes, strict=strict)
