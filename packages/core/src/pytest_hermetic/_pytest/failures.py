"""Making a report fail for a violation, whatever became of the exception."""

from collections.abc import Iterator
from typing import Any

import pytest

from pytest_hermetic._model.text import mask_secrets
from pytest_hermetic._model.timing import TimingViolationError


def fail(
    item: pytest.Item, call: pytest.CallInfo[None], report: pytest.TestReport, error: Exception
) -> None:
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
    if text.partition("\n")[0] not in report.longreprtext or "Category:" not in report.longreprtext:
        if hasattr(report.longrepr, "addsection"):
            report.longrepr.addsection("hermetic", text)  # type: ignore[union-attr]
        elif report.longrepr != text:
            report.longrepr = f"{report.longreprtext}\n\n{text}"
    mask(report)


def is_repeatable(error: Exception) -> bool:
    """Whether the error stands when the test is rerun. An overrun may have been bad luck."""
    return not isinstance(error, TimingViolationError)


def mask(report: pytest.TestReport) -> None:
    """Mask the traceback too: it shows the arguments of the driver's `connect`."""
    for entry in _entries(report.longrepr):
        entry.lines = [mask_secrets(line) for line in entry.lines]
        if arguments := getattr(entry, "reprfuncargs", None):
            arguments.args = [
                (name, mask_secrets(f"{name}={value}").removeprefix(f"{name}="))
                for name, value in arguments.args
            ]
        if variables := getattr(entry, "reprlocals", None):
            variables.lines = [mask_secrets(line) for line in variables.lines]


def _entries(longrepr: Any) -> Iterator[Any]:
    for traceback, _, _ in getattr(longrepr, "chain", ()):
        yield from traceback.reprentries
