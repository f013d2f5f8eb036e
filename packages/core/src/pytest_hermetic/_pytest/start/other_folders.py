"""Stopping before a folder whose own settings protect the user's data, and are not in force.

Suppose that `shop/pyproject.toml` asks for private servers, and pytest is started in the folder
above. The run has one set of settings, which are not the shop's. So the shop's tests would wipe the
developer's own database.
"""

import glob
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from pytest_hermetic._pytest.start import flags
from pytest_hermetic._settings import files
from pytest_hermetic._settings.entries import Entries, SettingsError
from pytest_hermetic._settings.options import Option

if TYPE_CHECKING:
    from pytest_hermetic._settings.tables import SettingsFile


class OtherFolders:
    def __init__(
        self, config: pytest.Config, options: Sequence[Option], in_force: Callable[[], Entries]
    ) -> None:
        self._config = config
        self._options = options
        self._in_force = in_force
        self._protections = {option.key for option in options if option.protects}
        self._has_refused = False
        self._files: dict[Path, list[SettingsFile]] = {}

    def check_first_folders(self) -> None:
        """pytest imports the conftest.py files of these before it collects anything."""
        for start in self._starts():
            for folder in start.glob("test*"):
                self._check(folder)
            for folder in files.upwards_in_repository(start):
                if self._check(folder):
                    break

    @pytest.hookimpl(tryfirst=True)
    def pytest_make_collect_report(
        self, collector: pytest.Collector
    ) -> pytest.CollectReport | None:
        """pytest's own hook would import the folder's conftest.py."""
        if not isinstance(collector, pytest.Directory):
            return None
        try:
            self._check(collector.path)
        except pytest.UsageError as error:
            self._has_refused = True
            return pytest.CollectReport(collector.nodeid, "failed", str(error), [])
        return None

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        """An xdist worker would run the other folders in spite of the error."""
        if self._has_refused:
            items.clear()

    def _starts(self) -> list[Path]:
        config = self._config
        here = config.invocation_params.dir
        given = [each.partition("::")[0] for each in config.known_args_namespace.file_or_dir]
        if not given and here == config.rootpath:
            for pattern in config.getini("testpaths"):
                given += glob.glob(pattern, root_dir=here, recursive=True)
        paths = [Path(os.path.abspath(here / each)) for each in given]
        return [path for path in paths if os.path.exists(path)] or [here]

    def _check(self, folder: Path) -> bool:
        """Return whether the folder's settings speak of a protection, even only to turn it off."""
        in_force = self._in_force()
        speaks = False
        if folder not in self._files:
            self._files[folder] = list(self._files_in(folder))
        for file in self._files[folder]:
            for entry in file.entries:
                if entry.key in self._protections:
                    speaks = True
                    if entry.value and not in_force.has(entry):
                        raise _not_in_force(entry.source, folder)
            for name, source in file.ini_keys.items():
                if file.key_of(name) in self._protections:
                    speaks = True
                    if file.key_of(name) not in in_force.by_key:
                        raise _not_in_force(source, folder)
        return speaks

    def _files_in(self, folder: Path) -> "Iterator[SettingsFile]":
        for path in files.in_folder(folder):
            # A broken one may be a test's sample. A run from its own folder reports it.
            with suppress(SettingsError):
                yield from flags.read_files([path], self._options)


def _not_in_force(source: str, folder: Path) -> pytest.UsageError:
    return pytest.UsageError(
        f"{source}: this setting is not in force, because this run takes its settings from another "
        f"place. Without it, the tests in {folder} could change your own data. Run pytest on that "
        "folder alone, leave it out with --ignore, or give this run the same setting."
    )
