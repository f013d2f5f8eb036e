"""From one call of one test to its verdict: action, blame, rule, violation."""

import os
import sys
from _thread import get_ident
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from pytest_hermetic._action import Action, Origin
from pytest_hermetic._blame.stack import Place, Stack
from pytest_hermetic._guard.misfit import on_misfit
from pytest_hermetic._guard.test import Enforced, GuardedTest
from pytest_hermetic._model.sizes import TestSize, smallest
from pytest_hermetic._model.states import INACTIVE
from pytest_hermetic._model.text import displayed, printable
from pytest_hermetic._probe.receiver import Done
from pytest_hermetic._probe.rows import Reader
from pytest_hermetic._rule.errors import (
    BY_MARKER,
    BlockerError,
    EndlessRetry,
    HermeticityViolationError,
    reword_offer,
)
from pytest_hermetic._rule.rule import Rule, exemptions_along, sizes_allowing
from pytest_hermetic._violation.violation import Violation, source_of

__tracebackhide__ = True

Adviser = Callable[[HermeticityViolationError], Iterable[str]]

_MOST_REMEMBERED = 4096
_MOST_TOLD = 1000
_SEPARATOR = os.sep  # pyfakefs can change it
_INNOCENT = None, False


class Verdicts:
    def __init__(
        self,
        root: str,
        stack: Stack,
        notify: Callable[[str], None],
        advisers: Sequence[Adviser],
        warn: Callable[[str], None] | None,
    ) -> None:
        """`warn` takes the text of each violation in warn mode, if no report is going to."""
        self._root, self._stack = os.path.join(root, ""), stack
        self._notify, self._advisers, self._warn = notify, advisers, warn
        self.rules: list[Rule] = []
        self.keeps_remedies = False
        """Whether a report will show the remedies of violations that raise no error."""

    def on_call(
        self,
        test: GuardedTest,
        enforced: Enforced,
        read: Reader,
        args: tuple[Any, ...],
        kwargs: dict[str, Any],
        within: Violation | None,
    ) -> Violation | Done | None:
        """Return the violation that the call is, or is `within`. In strict mode, raise.

        If the verdict is postponed, return what to call when the call has ended.
        """
        try:
            try:
                action = read(*args, **kwargs)
            except TypeError as error:
                if error.__traceback__ and error.__traceback__.tb_next is None:
                    return on_misfit(test, enforced, read, error, self._notify)
                raise
            # The rule comes before the stack only because it is the cheaper way to acquit.
            if action is None or enforced.rule.allows(action, test.size):
                return None
            place = self._stack.place(test, test.file)
            if place is None:
                return None
            repeat = enforced, action.repeat_key, place, within is None
            if (known := test.record.repeats.get(repeat)) is not None:
                violation, is_counted = known
                if violation is not None and is_counted:
                    _tell(test, violation, test.record.count(violation))
                return violation
            if type(action).postpone is not Action.postpone:
                decide = partial(self._decide_later, test, enforced, action, place, within)
                if (done := action.postpone(decide)) is not None:
                    return done
            violation, refusal = self._on_action(test, enforced, action, place, within, repeat)
        except RecursionError:
            return None  # the test is probing the recursion limit, and there is no room to judge
        except Exception as error:
            violation, refusal = None, self.on_fault(test, enforced, error)
        if refusal is not None:
            raise refusal
        return violation

    def _decide_later(
        self,
        test: GuardedTest,
        enforced: Enforced,
        action: Action,
        place: Place,
        within: Violation | None,
    ) -> None:
        if test.state is not INACTIVE:
            _, refusal = self._on_action(test, enforced, action, place, within, None)
            if refusal is not None:
                raise refusal

    def _on_action(
        self,
        test: GuardedTest,
        enforced: Enforced,
        action: Action,
        place: Place,
        within: Violation | None,
        repeat: object,
    ) -> tuple[Violation | None, BaseException | None]:
        rule, record = enforced.rule, test.record
        can_repeat = action.repeat_key is not None and len(record.repeats) < _MOST_REMEMBERED
        origin = Origin(place[0], test.file, self._stack.libraries.folders)
        if self._is_exempt(enforced, action, origin):
            if can_repeat:
                record.repeats[repeat] = _INNOCENT
            return None, None
        if test.parent is not None and not (test.parent.is_open() and _is_childs_own(place)):
            return None, None
        action = action.refined(origin)
        object.__setattr__(action, "came_from", origin)  # it may be frozen
        allowed_in = sizes_allowing(action, rule, self.rules)
        if enforced.strict and not test.only_watched:
            return self.add(test, rule.name, rule.error, True, action, allowed_in, place)
        if within is not None:
            record.narrow(within, allowed_in)
            return within, None
        violation = record.explaining(rule.name, allowed_in) if action.ongoing else None
        if is_counted := violation is None:
            violation, _ = self.add(test, rule.name, rule.error, False, action, allowed_in, place)
        if can_repeat:
            record.repeats[repeat] = violation, is_counted
        return violation, None

    def _is_exempt(self, enforced: Enforced, action: Action, origin: Origin) -> bool:
        rows = enforced.exemptions.get(origin.callers)
        if rows is None:
            if len(enforced.exemptions) > _MOST_REMEMBERED:
                enforced.exemptions.clear()
            rows = exemptions_along(enforced.rule, origin.callers)
            enforced.exemptions[origin.callers] = rows
        return any(row.when is None or row.when(action, origin) for row in rows)

    def add(
        self,
        test: GuardedTest,
        resource: str,
        error_type: type[HermeticityViolationError],
        strict: bool,
        action: Action,
        allowed_in: Sequence[TestSize],
        place: Place | None = None,
    ) -> tuple[Violation, BaseException | None]:
        """Record a violation. In strict mode, also abort the action and return the error."""
        callers, filename, line, function = place or ((), "", 0, "")
        shown = printable(filename.removeprefix(self._root).replace(_SEPARATOR, "/"))
        violation, count = test.record.add(
            resource,
            action,
            allowed_in,
            kind=error_type.kind,
            location=f"{shown}:{line}" if filename else test.locate(),
            function=printable(function),
            library=Origin(callers).library,
            fixture=test.fixture,
            phase=test.state.phase or "teardown",
            refused=strict,
        )
        # A child does not know what reports the run was asked for.
        wanted = self.keeps_remedies or test.parent is not None
        stop = test.stop if strict and place and test.thread == get_ident() else None
        if wanted and (stop or not strict) and "remedies" not in violation:
            violation["remedies"] = self._remedies(test, error_type, action)
        if stop and count == 1:
            action.abort()
            return violation, stop()
        source = source_of(violation) if place is not None else ""
        if test.parent is not None:
            source += f", in {_this_child()}"
            if not strict:
                _tell(test, violation, count)
        if not strict and (self._warn is None or count > 1):
            return violation, None
        passing_size = smallest(size for size in allowed_in if size.rank > test.size.rank)
        error = error_type(
            action,
            test.size,
            test.nodeid,
            passing_size=passing_size,
            test_location=test.locate(),
            source=source,
            advisers=self._advisers,
        )
        if passing_size and test.how_to_size != BY_MARKER:
            reword_offer(error, passing_size, test.how_to_size)
        if strict:
            remedies = error.remediation if passing_size is None else error.remediation[:-1]
            violation.setdefault("remedies", [str(each) for each in remedies])
            test.record.fail(error)
            _tell(test, violation, count, str(error))
            action.abort()
            if test.record.is_stuck_on(violation):
                raise EndlessRetry(
                    f"the test keeps retrying what was refused: {violation['detail']}"
                )
            return violation, error
        if self._warn is not None:
            self._warn(str(error))
        return violation, None

    def _remedies(
        self, test: GuardedTest, error_type: type[HermeticityViolationError], action: Action
    ) -> list[str]:
        try:
            error = error_type(action, test.size, test.nodeid, advisers=self._advisers)
            return [str(each) for each in error.remediation]
        except Exception as fault:  # Advice must not change an outcome in warn mode.
            self._notify(
                f"The remedies for {error_type.kind} are missing from the report: "
                f"{type(fault).__name__}: {displayed(str(fault))}"
            )
            return []

    def on_leaks(self, test: GuardedTest) -> None:
        for enforced, changes in test.leak_checks:
            if changes.originals or changes.error:
                rule, strict = enforced.rule, enforced.strict and not test.only_watched
                try:
                    for leak in changes.leaks():
                        if not rule.allows(leak, test.size):
                            sizes = sizes_allowing(leak, rule, self.rules)
                            self.add(test, rule.name, rule.error, strict, leak, sizes)
                except Exception as error:
                    self.on_fault(test, enforced, error)

    def on_fault(self, test: GuardedTest, enforced: Enforced, error: Exception) -> Exception | None:
        """Name a blocker that raised by mistake. In strict mode, return the test's failure."""
        kind = type(enforced.rule)
        text = (
            f"The {kind.name} blocker ({kind.__module__}.{kind.__qualname__}) raised "
            f"{type(error).__name__}: {displayed(str(error))}"
        )
        self._notify(text)
        if test.only_watched or not enforced.strict:
            if self._warn is not None:
                self._warn(text)
            return None
        failure = BlockerError(text)
        failure.__cause__ = error
        test.record.fail(failure)
        return failure


def _is_childs_own(place: Place) -> bool:
    """Python itself reads the script, and multiprocessing sets its process up."""
    starters = ("runpy:", "site:", "multiprocessing.")
    return bool(place[1]) or not all(caller.startswith(starters) for caller in place[0])


def _this_child() -> str:
    process = getattr(sys.modules.get("multiprocessing.process"), "_current_process", None)
    if getattr(process, "_parent_pid", None) is not None:
        return f"the child process {displayed(str(getattr(process, 'name', '')))}"
    script = getattr(sys, "argv", None) or [""]  # Its arguments may hold a password.
    return f"the child process `{displayed(f'python {script[0]}'.strip())}`"


def _tell(test: GuardedTest, violation: Violation, count: int, error: str = "") -> None:
    """Each is sent at once: the child may be killed, or end without running any clean-up."""
    if test.parent is not None and count <= _MOST_TOLD:
        detail = f"{violation['examples'][-1]}, in {_this_child()}"
        test.parent.send(({**violation, "detail": detail, "examples": [detail]}, error))
