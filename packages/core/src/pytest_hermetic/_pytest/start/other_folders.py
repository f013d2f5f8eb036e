"""Stopping before a folder whose own settings protect the user's data, and are not in force.

Suppose that `shop/pyproject.toml` asks for private servers, and pytest is started in the folder
above. The run has one set of settings, which are not the shop's. So the shop's tests would wipe the
developer's own database.
"""

import glob
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from pytest_hermetic._pytest import Plugin
from pytest_hermetic._pytest.start.sources import SettingsSources
from pytest_hermetic._settings import files
from pytest_hermetic._settings.entries import Entries, SettingsError

if TYPE_CHECKING:
    from pytest_hermetic._settings.tables import SettingsFile


class OtherFolders(Plugin):
    def __init__(
        self, config: pytest.Config, sources: SettingsSources, in_force: Callable[[], Entries]
    ) -> None:
        self._config = config
        self._sources = sources
        self._in_force = in_force
        self._protections = sources.protections
        self._has_refused = False

    def check_first_folders(self) -> None:
        """Check the folders whose conftest.py files pytest imports before it starts to collect."""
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
        """Check a folder before pytest's own hook imports its conftest.py."""
        if not isinstance(collector, pytest.Directory):
            return None
        try:
            self._check(collector.path)
        except pytest.UsageError as error:
            self._has_refused = True
            return pytest.CollectReport(collector.nodeid, "failed", str(error), [])
        return None

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        """Run nothing after a refusal. An xdist worker would go on in spite of the error."""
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
        """Raise if a protection here is not in force. Return whether the files mention any."""
        in_force = self._in_force()
        speaks = False
        for file in self._files_in(folder):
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
                yield from self._sources.parse([path])


def _not_in_force(source: str, folder: Path) -> pytest.UsageError:
    return pytest.UsageError(
        f"{source}: this setting is not in force, because this run takes its settings from another "
        f"place. Without it, the tests in {folder} could change your own data. Run pytest on that "
        "folder alone, leave it out with --ignore, or give this run the same setting."
    )
