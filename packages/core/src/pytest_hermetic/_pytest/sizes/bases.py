"""Base classes, for suites that would sooner inherit a size than mark it."""

import pytest


def _marks(name: str) -> list[pytest.Mark]:
    # Not `pytest.mark.small`: a second pytest run in one process would look the name up in the
    # first run's settings, and might warn that it is unknown.
    try:
        marks = pytest.MarkGenerator(_ispytest=True)
    except TypeError:
        marks = pytest.mark
    return [getattr(marks, name).mark]


class SmallTest:
    """Its tests are small: no network, disk, process, database or sleep."""

    pytestmark = _marks("small")


class MediumTest:
    """Its tests are medium: anything on this machine."""

    pytestmark = _marks("medium")


class LargeTest:
    """Its tests are large: anything at all."""

    pytestmark = _marks("large")


class XLargeTest:
    """Its tests are xlarge: as large, with a time limit of their own."""

    pytestmark = _marks("xlarge")
