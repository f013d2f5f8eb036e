"""Fixing each test's size and time limit when collection ends.

A fixture or a test can add markers as it runs. If those counted, a test could let itself off. So
the markers are read once, before any test starts.
"""

import math
from collections.abc import Mapping

import pytest

from pytest_hermetic._model.sizes import TestSize
from pytest_hermetic._model.text import printable
from pytest_hermetic._pytest import Plugin
from pytest_hermetic._pytest.sizes import markers
from pytest_hermetic._rule.errors import BY_MARKER

# pytest-test-categories reads these two. Neither lets a test off, so they are passed over.
_KNOWN_ARGUMENTS = {"timeout", "allow_external_systems", "override"}
_USAGE_ERROR = "hermetic_usage_error"


class Sized:
    def __init__(self, size: TestSize, limit: float) -> None:
        self.size = size
        self.limit = limit
        """In seconds. It is the size's own, unless the marker has a shorter `timeout`."""


_KEY = pytest.StashKey[Sized | None]()


class Sizing(Plugin):
    def __init__(self, time_limits: Mapping[str, float], notices: list[str]) -> None:
        self._time_limits = time_limits
        self._notices = notices
        self._plain = {size.value: Sized(size, time_limits[size]) for size in TestSize}
        self._remarks: set[str] = set()
        self._in_worker = False
        self.deselected = False

    def of(self, item: pytest.Item) -> Sized | None:
        try:
            return item.stash[_KEY]
        except KeyError:
            item.stash[_KEY] = self._read(item)  # A plugin has made the test after collection.
            return item.stash[_KEY]

    def assign(self, item: pytest.Item, size: TestSize) -> None:
        item.stash[_KEY] = self._plain[size]

    def pytest_deselected(self, items: list[pytest.Item]) -> None:
        self.deselected |= bool(items)

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection_finish(self, session: pytest.Session) -> None:
        try:
            for item in session.items:
                item.stash[_KEY] = self._read(item)
        except pytest.UsageError as error:
            if not hasattr(session.config, "workerinput"):
                raise
            # Raised here, it would look like a crash of the xdist worker. The controller raises it.
            report = pytest.CollectReport("", "failed", str(error), [], **{_USAGE_ERROR: True})  # type: ignore[arg-type]
            self._in_worker = True
            session.items.clear()
            session.config.hook.pytest_collectreport(report=report)

    @pytest.hookimpl(tryfirst=True)
    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if getattr(report, _USAGE_ERROR, False) and not self._in_worker:
            raise pytest.UsageError(str(report.longrepr))

    def _read(self, item: pytest.Item) -> Sized | None:
        mark = markers.size_mark(item)
        if mark is None:
            return None
        if not mark.kwargs or markers.is_by_setting(mark):
            return self._plain[mark.name]
        timeout = markers.timeout_of(item, mark)
        limit = self._time_limits[mark.name]
        if limit < timeout < math.inf:
            self._remark(item, f"A timeout cannot loosen the {mark.name} limit of {limit:g} s")
        for name in mark.kwargs.keys() - _KNOWN_ARGUMENTS:
            self._remark(item, f"@pytest.mark.{mark.name} takes 'timeout', and ignores '{name}'")
        return Sized(TestSize(mark.name), min(timeout, limit))

    def _remark(self, item: pytest.Item, text: str) -> None:
        if text not in self._remarks:
            self._remarks.add(text)
            self._notices.append(f"{text} (first in {item.nodeid}).")


def has_own_size(item: pytest.Item) -> bool:
    """Whether it has a size marker that no setting gave it."""
    mark = markers.size_mark(item)
    return mark is not None and not markers.is_by_setting(mark)


def how_to_size(item: pytest.Item) -> str:
    """Say how to give this test a size, with `{size}` in the text. A doctest takes no marker."""
    if isinstance(item, pytest.Function):
        return BY_MARKER
    if has_own_size(item):
        return "Change the marker that it gets from its file, or from a hook, to {size}"
    path = printable(item.nodeid.partition("::")[0] or item.path.name)
    return f'It takes no marker, so add "{path}" = "{{size}}" to the sizes setting'
