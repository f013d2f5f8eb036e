"""Giving a test the size of its path, as the marker that is furthest from it."""

from collections.abc import Callable, Mapping
from pathlib import Path

import pytest

from pytest_hermetic._pytest.sizes.markers import BY_PATH, DESCRIPTIONS
from pytest_hermetic._settings.entries import Entry
from pytest_hermetic._settings.paths import PathSizes


class PathMarks:
    """It works in off mode too, so that `-m small` selects the same tests in every mode."""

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
        self._marks = {
            size: getattr(pytest.mark, size)(**{BY_PATH: True}).mark for size in DESCRIPTIONS
        }

    def pytest_itemcollected(self, item: pytest.Item) -> None:
        size = next(filter(None, (sizes.of(item.path) for sizes in self._sizes)), None)
        file = next((node for node in item.listchain() if isinstance(node, pytest.File)), item)
        if size is not None and not any(each is self._marks[size] for each in file.own_markers):
            file.own_markers.append(self._marks[size])
            if not any(each.name in DESCRIPTIONS for each in file.own_markers[:-1]):
                file.keywords[size.value] = self._marks[size]

    def pytest_collection_finish(self) -> None:
        if self._notify is None:
            return
        for sizes in self._sizes:
            for pattern in sizes.unmatched():
                self._notify(f"No file matches {pattern!r} in the sizes setting.")
