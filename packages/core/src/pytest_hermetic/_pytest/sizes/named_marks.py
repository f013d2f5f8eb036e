"""Giving a test the size that the settings give to one of its markers or fixtures."""

from collections.abc import Callable, Generator, Iterator, Mapping
from functools import partial
from typing import Any

import pytest

from pytest_hermetic._model.sizes import TestSize
from pytest_hermetic._pytest.sizes import markers
from pytest_hermetic._pytest.sizes.markers import BY_NAME, DESCRIPTIONS
from pytest_hermetic._pytest.sizes.selection import is_partial
from pytest_hermetic._settings.entries import Entries
from pytest_hermetic._settings.options import BY_FIXTURE, BY_MARKER

Name = tuple[str, str]
"""A setting, and a key of it."""


def _names_of(item: pytest.Item) -> Iterator[Name]:
    """pytest lists a fixture also if it is autouse, or if another one asks for it."""
    for node in item.listchain():
        yield from ((BY_MARKER, mark.name) for mark in node.own_markers)
    yield from ((BY_FIXTURE, name) for name in getattr(item, "fixturenames", ()))


def sizes_by_name(entries: Entries) -> Mapping[Name, TestSize]:
    sizes = {}
    for setting in (BY_MARKER, BY_FIXTURE):
        for key, entry in entries.table(setting).items():
            name = key.removesuffix("/")
            if setting == BY_MARKER and name in DESCRIPTIONS:
                raise entry.error("it is a size already. Name another marker.")
            sizes[setting, name] = entry.as_size()
    return sizes


class NamedMarks:
    """It works in off mode too, so that `-m small` selects the same tests in every mode."""

    def __init__(
        self, sizes: Mapping[Name, TestSize], notify: Callable[[str], None] | None
    ) -> None:
        self._sizes = sizes
        self._notify = notify
        self._matched: set[Name] = set()
        self._marks = {
            size: getattr(pytest.mark, size)(**{BY_NAME: True}).mark for size in DESCRIPTIONS
        }

    def pytest_itemcollected(self, item: pytest.Item) -> None:
        self._mark(item)

    @pytest.hookimpl(wrapper=True)
    def pytest_collection_modifyitems(
        self, config: pytest.Config, items: list[pytest.Item]
    ) -> Generator[None, Any, Any]:
        """Other hooks may add markers, right up to the moment at which `-m` selects."""
        for item in items if markers.selects_by_size(config) else ():
            markers.hide_overridden_sizes(item, refresh=partial(self._mark, item))
        try:
            return (yield)
        finally:
            for item in items:
                self._mark(item)

    def _mark(self, item: pytest.Item) -> None:
        matched = self._sizes.keys() & set(_names_of(item))
        if matched:
            self._matched |= matched
            size = max((self._sizes[name] for name in matched), key=lambda each: each.rank)
            others = [mark for mark in item.own_markers if BY_NAME not in mark.kwargs]
            item.own_markers[:] = [*others, self._marks[size]]

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        unmatched = self._sizes.keys() - self._matched
        if not unmatched or self._notify is None:
            return
        if session.testsfailed or is_partial(session.config):
            return  # The tests that would match may not have been collected.
        for setting, name in sorted(unmatched):
            self._notify(f"No test matches {name!r} in the {setting} setting.")
