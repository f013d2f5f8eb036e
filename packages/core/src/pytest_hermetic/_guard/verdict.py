"""From one call of one test to its verdict: probe, action, blame, rule, violation."""

from functools import partial
from typing import Any

from pytest_hermetic._action import Action, Origin
from pytest_hermetic._blame.stack import Place, Stack
from pytest_hermetic._guard.test import Enforced, GuardedTest
from pytest_hermetic._guard.violations import Breach, Violations
from pytest_hermetic._model.states import INACTIVE
from pytest_hermetic._probe.receiver import Done
from pytest_hermetic._probe.rows import Reader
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
        self.test, self.enforced, self.action, self.place = test, enforced, action, place
        self.within = within
        """The violation, already recorded, of which this call is a part."""
        repeat = action.repeat_key
        self.key = (
            None if repeat is None else (enforced, repeat, place, test.fixture, within is None)
        )
        """In one test, charges with the same key get one verdict."""


class Verdicts:
    def __init__(self, stack: Stack, violations: Violations) -> None:
        self._stack, self._violations = stack, violations
        self.rules: list[Rule] = []

    def on_call(
        self,
        test: GuardedTest,
        row: tuple[Enforced, Reader],
        call: tuple[tuple[Any, ...], dict[str, Any]],
        within: Violation | None,
    ) -> Violation | Done | None:
        """Return the violation that the call is, or is `within`. In strict mode, raise.

        If the verdict is postponed, return what to call when the call has ended.
        """
        enforced, read = row
        try:
            try:
                action = read(*call[0], **call[1])
            except TypeError as error:
                if error.__traceback__ and error.__traceback__.tb_next is None:
                    return self._violations.on_misfit(test, row, error)
                raise
            # The rule comes before the stack only because it is the cheaper way to acquit.
            if action is None or enforced.rule.allows(action, test.size):
                return None
            if (place := self._stack.place(test, test.file)) is None:
                return not_to_blame
            charge = Charge(test, enforced, action, place, within)
            if (known := test.record.repeats.get(charge.key)) is not None:
                return self._violations.repeat(test, *known)
            is_doubtful = type(action).postpone is not Action.postpone
            if is_doubtful and (done := action.postpone(partial(self._decide_later, charge))):
                return done
            violation, refusal = self._decide(charge)
        except RecursionError:
            return None  # the test is probing the recursion limit, and there is no room to judge
        except Exception as error:
            violation, refusal = None, self._violations.on_fault(test, enforced, error)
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
        """Record an action that a witness has already refused, or let through."""
        self._violations.add(test, self._breach(test, enforced, action))

    def _decide_later(self, charge: Charge) -> None:
        charge.key = None
        if charge.test.state is not INACTIVE and (refusal := self._decide(charge)[1]) is not None:
            raise refusal

    def _decide(self, charge: Charge) -> Verdict:
        test, record = charge.test, charge.test.record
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
