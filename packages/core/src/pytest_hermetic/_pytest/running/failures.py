"""Making a report fail for a violation, whatever became of the exception.

The test may have swallowed the error, or failed later with another one. Either way the report must
show the violation. Its traceback may hold a password, so that is masked too.
"""

from collections.abc import Iterator
from typing import Any

import pytest

from pytest_hermetic._model.secrets import mask_secrets
from pytest_hermetic._rule.size_errors import TimingViolationError
from pytest_hermetic._violation.violation import Violation, place_of


def fail(
    item: pytest.Item,
    call: pytest.CallInfo[None],
    report: pytest.TestReport,
    error: Exception,
    others: list[Violation],
) -> None:
    """Make the report fail with `error`, and list the `others` that the test attempted too."""
    text = f"{type(error).__name__}: {error}"
    if not report.failed:
        if error.__traceback__ is None:
            report.longrepr = text
        else:
            # --pdb and other plugins look at the call, not at the report.
            call.excinfo = pytest.ExceptionInfo.from_exception(error)
            report.longrepr = item.repr_failure(call.excinfo)
        report.outcome = "failed"
    vars(report).pop("wasxfail", None)
    shown = report.longreprtext
    first_line = text.partition("\n")[0]
    # Another error may quote that line alone. The whole message also has a line "Violation: ...".
    is_shown_whole = first_line in shown and "Violation:" in shown
    unsaid = [] if is_shown_whole else [text]
    unsaid += (f"Also: {each['detail']}, from {place_of(each)}" for each in others)
    if unsaid and hasattr(report.longrepr, "addsection"):
        report.longrepr.addsection("hermetic", "\n".join(unsaid))  # type: ignore[union-attr]
    elif unsaid:
        report.longrepr = "\n".join([shown, *unsaid])
    crash = getattr(report.longrepr, "reprcrash", None)
    if crash:
        # The short summary has room for the error's name, but not for its package's as well.
        crash.message = crash.message.removeprefix(f"{type(error).__module__}.")
    mask(report)


def is_repeatable(error: Exception) -> bool:
    """Whether the error should fail a rerun too. A test that was too slow may pass next time."""
    return not isinstance(error, TimingViolationError)


def mask(report: pytest.TestReport) -> None:
    """Hide the secrets in a report.

    The arguments of each frame are removed, since a driver's `connect` takes the password as one.
    """
    if isinstance(report.longrepr, str):
        report.longrepr = mask_secrets(report.longrepr)
    # The short summary, --tb=line and JUnit's message show this in place of the traceback.
    crash = getattr(report.longrepr, "reprcrash", None)
    if crash:
        crash.message = mask_secrets(crash.message)
    for entry in _entries(report.longrepr):
        entry.lines = [mask_secrets(line) for line in entry.lines]
        arguments = getattr(entry, "reprfuncargs", None)
        if arguments:
            arguments.args = []
        variables = getattr(entry, "reprlocals", None)
        if variables:
            variables.lines = [mask_secrets(line) for line in variables.lines]


def _entries(longrepr: Any) -> Iterator[Any]:
    for traceback, _, _ in getattr(longrepr, "chain", ()):
        yield from traceback.reprentries
