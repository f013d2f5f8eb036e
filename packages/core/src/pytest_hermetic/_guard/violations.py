"""Acting on a violation, once the verdict is in.

It always goes on the test's record. In strict mode, the action is also aborted, and an error is
made for the probe to raise. In a child process, the violation is sent to the test. A blocker's own
bugs are handled here too, since they must not pass in silence.
"""

import os
from _thread import get_ident
from collections.abc import Callable, Iterable, Sequence
from sys import exception

from _pytest_hermetic_child.real import Real
from pytest_hermetic._action import Action, Origin
from pytest_hermetic._blame.stack import NO_PLACE, Place
from pytest_hermetic._guard.test import Enforced, GuardedTest
from pytest_hermetic._model.sizes import TestSize, smallest
from pytest_hermetic._model.text import displayed, printable
from pytest_hermetic._probe.rows import Reader
from pytest_hermetic._probe.wrappers import Done
from pytest_hermetic._rule.errors import (
    BY_MARKER,
    BlockerError,
    EndlessRetry,
    HermeticityViolationError,
    reword_as_unsized,
    reword_offer,
)
from pytest_hermetic._violation.violation import Violation, place_and_library_of

__tracebackhide__ = True

Adviser = Callable[[HermeticityViolationError], Iterable[str]]


class Breach:
    """An action that a test's size does not allow."""

    def __init__(
        self,
        resource: str,
        error: type[HermeticityViolationError],
        action: Action,
        allowed_in: Sequence[TestSize],
        *,
        strict: bool,
    ) -> None:
        self.resource = resource
        self.error = error
        self.action = action
        self.allowed_in = allowed_in
        self.strict = strict


class Violations:
    def __init__(
        self,
        root: str,
        notify: Callable[[str], None],
        advisers: Sequence[Adviser],
        warn: Callable[[str], None] | None,
    ) -> None:
        """For a blocker used without pytest, `warn` takes each violation in warn mode."""
        self._root = os.path.join(root, "")
        self._notify = notify
        self._advisers = advisers
        self._warn = warn
        self.keeps_remedies = False
        """Whether a report will show the remedies of violations that raise no error."""

    def add(
        self, test: GuardedTest, breach: Breach, place: Place | None = None
    ) -> tuple[Violation, BaseException | None]:
        """Record it. In strict mode, also abort the action and return what to raise."""
        violation, count = self._record(test, breach, place)
        stop = test.stop if breach.strict and place and test.thread == get_ident() else None
        # A child does not know what reports the run was asked for.
        is_shown = self.keeps_remedies or test.parent is not None
        if is_shown and (stop or not breach.strict) and "remedies" not in violation:
            violation["remedies"] = self._remedies(test, breach)
        if stop and count == 1:
            breach.action.abort()
            return violation, stop()
        source = place_and_library_of(violation) if place is not None else ""
        if breach.strict:
            return violation, self._refuse(test, breach, violation, source)
        if test.parent is not None:
            test.parent.tell(violation, count)
        if self._warn is not None and count == 1:
            self._warn(str(self._error(test, breach, source)))
        return violation, None

    def repeat(
        self, test: GuardedTest, violation: Violation | None, is_counted: bool
    ) -> Violation | None:
        if violation is not None and is_counted:
            count = test.record.count(violation)
            if test.parent is not None:
                test.parent.tell(violation, count)
        return violation

    def on_fault(
        self, test: GuardedTest | None, enforced: Enforced, error: Exception
    ) -> Exception | None:
        """Name a blocker that raised by mistake. In strict mode, return the test's failure."""
        kind = type(enforced.rule)
        text = (
            f"The {kind.name} blocker ({kind.__module__}.{kind.__qualname__}) raised "
            f"{type(error).__name__}: {displayed(str(error))}"
        )
        self._notify(text)
        if not enforced.strict or (test is not None and test.only_watched):
            if self._warn is not None:
                self._warn(text)
            return None
        failure = BlockerError(text)
        failure.__cause__ = error
        if test is not None:
            test.record.fail(failure)
        return failure

    def on_misfit(
        self, test: GuardedTest, row: tuple[Enforced, Reader], error: TypeError
    ) -> Done | None:
        """Give notice of a probe whose `read` cannot take a call's arguments.

        The caller may simply have passed wrong ones. So this waits to see if the target rejects
        them too.
        """
        keys = [key for key, rows in test.probes.copy().items() if row in rows]
        text = (
            f"The {row[0].rule.name} blocker's probe on {' or '.join(keys[:3])}"
            f"{' or another' if keys[3:] else ''} let a call go unjudged, since its `read` cannot "
            f"take the arguments: {displayed(str(error))}."
        )
        if row[0].targets.isdisjoint(keys):  # an audit event, whose arguments are always right
            self._notify(text)
            return None
        handled = error.__context__  # what the caller was handling, if anything

        def ended() -> None:
            if exception() is handled or not isinstance(exception(), TypeError):
                self._notify(text)

        return ended

    def location(self, filename: str, line: int) -> str:
        path = filename.removeprefix(self._root).replace(Real.separator, "/")
        return f"{printable(path)}:{line}"

    def forget_advisers(self) -> None:
        self._advisers = ()

    def _record(
        self, test: GuardedTest, breach: Breach, place: Place | None
    ) -> tuple[Violation, int]:
        callers, filename, line, function = place or NO_PLACE
        return test.record.add(
            breach.resource,
            breach.action,
            breach.allowed_in,
            kind=breach.error.kind,
            location=self.location(filename, line) if filename else test.locate(),
            function=printable(function),
            library=Origin(callers).library,
            fixture=test.fixture,
            phase=test.state.phase or "teardown",
            refused=breach.strict,
        )

    def _refuse(
        self, test: GuardedTest, breach: Breach, violation: Violation, source: str
    ) -> Exception:
        error = self._error(test, breach, source)
        remedies = error.remediation[:-1] if _passing_size(test, breach) else error.remediation
        violation.setdefault("remedies", [str(each) for each in remedies])
        test.record.fail(error)
        if test.parent is not None:
            test.parent.tell(violation, violation["count"], str(error))
        breach.action.abort()
        if test.record.is_stuck_on(violation):
            raise EndlessRetry(f"the test keeps retrying what was refused: {violation['detail']}")
        return error

    def _error(self, test: GuardedTest, breach: Breach, source: str) -> HermeticityViolationError:
        passing_size = _passing_size(test, breach)
        error = breach.error(
            breach.action,
            test.size,
            test.nodeid,
            passing_size=passing_size,
            test_location=test.locate(),
            source=source if test.parent is None else test.parent.from_here(source),
            advisers=self._advisers,
        )
        if passing_size and test.how_to_size != BY_MARKER:
            reword_offer(error, passing_size, test.how_to_size)
        if test.is_unsized and breach.resource != "size":  # That error has its own wording.
            reword_as_unsized(error)
        return error

    def _remedies(self, test: GuardedTest, breach: Breach) -> list[str]:
        try:
            error = breach.error(breach.action, test.size, test.nodeid, advisers=self._advisers)
            return [str(each) for each in error.remediation]
        except Exception as fault:  # Advice must not change an outcome in warn mode.
            self._notify(
                f"The remedies for {breach.error.kind} are missing from the report: "
                f"{type(fault).__name__}: {displayed(str(fault))}"
            )
            return []


def _passing_size(test: GuardedTest, breach: Breach) -> TestSize | None:
    return smallest(size for size in breach.allowed_in if size.rank > test.size.rank)
