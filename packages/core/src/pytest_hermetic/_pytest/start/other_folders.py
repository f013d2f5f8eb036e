"""Stopping before a folder whose own settings protect the user's data, and are not in force.

Suppose that `shop/pyproject.toml` asks for private servers, and pytest is started in the folder
above. The run has one set of settings, which are not the shop's. So the shop's tests would wipe the
developer's own database.
"""

import glob
import os
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path

import pytest

from pytest_hermetic._pytest.start import flags
from pytest_hermetic._settings import files
from pytest_hermetic._settings.entries import Entries, SettingsError
from pytest_hermetic._settings.options import Option


class OtherFolders:
    def __init__(
        self, config: pytest.Config, options: Sequence[Option], in_force: Callable[[], Entries]
    ) -> None:
        self._config = config
        self._options = options
        self._in_force = in_force
        self._protections = {option.key for option in options if option.protects}
        self._problems: dict[Path, str] = {}
        self._deciding: set[Path] = set()
        """The folders whose settings speak of a protection, even if only to turn it off."""

    def check_first_folders(self) -> None:
        """pytest imports the conftest.py files of these before it collects anything."""
        for start in self._starts():
            for folder in chain(start.glob("test*"), self._upwards(start)):
                if problem := self._problem(folder):
                    raise pytest.UsageError(problem)

    @pytest.hookimpl(tryfirst=True)
    def pytest_make_collect_report(
        self, collector: pytest.Collector
    ) -> pytest.CollectReport | None:
        """pytest's own hook would import the folder's conftest.py."""
        if isinstance(collector, pytest.Directory) and (problem := self._problem(collector.path)):
            return pytest.CollectReport(collector.nodeid, "failed", problem, [])
        return None

    def _starts(self) -> list[Path]:
        config = self._config
        here = config.invocation_params.dir
        given = [each.partition("::")[0] for each in config.known_args_namespace.file_or_dir]
        if not given and here == config.rootpath:
            for pattern in config.getini("testpaths"):
                given += glob.glob(pattern, root_dir=here, recursive=True)
        paths = [Path(os.path.abspath(here / each)) for each in given]
        return [path for path in paths if os.path.exists(path)] or [here]

    def _upwards(self, start: Path) -> Iterator[Path]:
        """Stop at the nearest folder that decides for these tests. `_problem` notes it."""
        for folder in files.upwards_in_repository(start):
            yield folder
            if folder in self._deciding:
                return

    def _problem(self, folder: Path) -> str:
        if folder not in self._problems:
            source = next(self._not_in_force(folder), None)
            self._problems[folder] = _explained(source, folder) if source else ""
        return self._problems[folder]

    def _not_in_force(self, folder: Path) -> Iterator[str]:
        """Yield the place of each protection that the folder asks for, and this run lacks."""
        in_force = self._in_force()
        for path, data in files.mentioning_us(files.in_folder(folder)):
            file = flags.settings_file(path, self._options)
            try:
                entries = file.read(data)
            except SettingsError:
                continue  # It may be a test's broken sample. A run from its folder reports it.
            keys = [*(entry.key for entry in entries), *map(file.key_of, file.ini_keys)]
            if self._protections.intersection(keys):
                self._deciding.add(folder)
            for entry in entries:
                if entry.key in self._protections and entry.value and not in_force.has(entry):
                    yield entry.source
            for name, source in file.ini_keys.items():
                if file.key_of(name) in self._protections - in_force.by_key.keys():
                    yield source


def _explained(source: str, folder: Path) -> str:
    return (
        f"{source}: this setting is not in force, because this run takes its settings from another "
        f"place. Without it, the tests in {folder} could change your own data. Run pytest on that "
        "folder alone, leave it out with --ignore, or give this run the same setting."
    )
