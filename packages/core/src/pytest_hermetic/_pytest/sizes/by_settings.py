"""Giving tests the sizes that the settings name, by path, by marker or by fixture.

Each such size becomes a real marker, so that `-m small` selects the test. These plugins therefore
work in off mode too. The marker has an argument that shows where it came from, since any size that
the user has written must beat it.
"""

from collections.abc import Callable, Generator, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pytest

from pytest_hermetic._model.sizes import SIZES, TestSize
from pytest_hermetic._pytest.sizes import markers
from pytest_hermetic._pytest.sizes.markers import BY_NAME, BY_PATH
from pytest_hermetic._pytest.sizes.selection import is_partial
from pytest_hermetic._settings.entries import Entries, Entry
from pytest_hermetic._settings.options import BY_FIXTURE, BY_MARKER
from pytest_hermetic._settings.paths import PathSizes

Name = tuple[str, str]
"""A setting and one of its keys, such as `("sizes_by_fixture", "tmp_path")`."""


class PathMarks:
    """Marks each file with the size that the `sizes` setting gives its path."""

    def __init__(
        self,
        config: pytest.Config,
        entries: Mapping[str, Entry],
        notify: Callable[[str], None] | None,
    ) -> None:
        self._notify = notify
        by_folder: dict[Path, dict[str, Entry]] = {config.rootpath: {}}
        for key, entry in entries.items():
            folder = Path(entry.folder or config.rootpath)
            by_folder.setdefault(folder, {})[key.removesuffix("/")] = entry
        self._sizes = [PathSizes(patterns, folder) for folder, patterns in by_folder.items()]
        self._marks = _marks(BY_PATH)

    def pytest_itemcollected(self, item: pytest.Item) -> None:
        size = next(filter(None, (sizes.of(item.path) for sizes in self._sizes)), None)
        file = next((node for node in item.listchain() if isinstance(node, pytest.File)), item)
        if size is not None and not any(each is self._marks[size] for each in file.own_markers):
            file.own_markers.append(self._marks[size])
            if not any(each.name in SIZES for each in file.own_markers[:-1]):
                file.keywords[size.value] = self._marks[size]

    def pytest_collection_finish(self) -> None:
        if self._notify is None:
            return
        for sizes in self._sizes:
            for pattern in sizes.unmatched():
                self._notify(f"No file matches {pattern!r} in the sizes setting.")


class NamedMarks:
    """Marks each test with the biggest size that the settings give its markers and fixtures."""

    def __init__(self, entries: Entries, notify: Callable[[str], None] | None) -> None:
        self._sizes = _sizes_by_name(entries)
        self._notify = notify
        self._matched: set[Name] = set()
        self._marks = _marks(BY_NAME)

    def pytest_itemcollected(self, item: pytest.Item) -> None:
        self._mark(item)

    @pytest.hookimpl(wrapper=True)
    def pytest_collection_modifyitems(
        self, config: pytest.Config, items: list[pytest.Item]
    ) -> Generator[None, Any, Any]:
        """Other hooks may add markers, right up to the moment at which `-m` selects."""
        if markers.selects_by_size(config):
            for item in items:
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


def _marks(argument: str) -> dict[TestSize, pytest.Mark]:
    return {size: getattr(pytest.mark, size)(**{argument: True}).mark for size in SIZES}


def _names_of(item: pytest.Item) -> Iterator[Name]:
    """Yield the test's markers, and all its fixtures, even autouse and indirect ones."""
    for node in item.listchain():
        yield from ((BY_MARKER, mark.name) for mark in node.own_markers)
    yield from ((BY_FIXTURE, name) for name in getattr(item, "fixturenames", ()))


def _sizes_by_name(entries: Entries) -> Mapping[Name, TestSize]:
    sizes = {}
    for setting in (BY_MARKER, BY_FIXTURE):
        for key, entry in entries.table(setting).items():
            name = key.removesuffix("/")
            if setting == BY_MARKER and name in SIZES:
                raise entry.error("it is a size already. Name another marker.")
            sizes[setting, name] = entry.as_size()
    return sizes
