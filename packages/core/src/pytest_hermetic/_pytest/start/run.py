"""Setting up one pytest run: finding its packages, and reading its settings.

This much happens in every run. The guard, and all that follows a test, is in `Assembly`, which is
loaded only if the settings call for it. So a run in off mode pays very little.

The settings are read twice. The first time is before any conftest.py, so that the probes are in
place before the user's code binds a name such as `time.sleep`. The second is when pytest has parsed
all its flags.
"""

import argparse
import contextlib
import json
import os
from collections.abc import Callable, Generator
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import pytest

from pytest_hermetic._pytest import Plugin
from pytest_hermetic._pytest.start import flags
from pytest_hermetic._pytest.start.discovery import Packages, extras
from pytest_hermetic._pytest.start.other_folders import OtherFolders
from pytest_hermetic._pytest.start.sources import SettingsSources, undeclared_keys
from pytest_hermetic._settings.entries import Entries, Entry, SettingsError
from pytest_hermetic._settings.options import (
    APPLYING,
    BY_FIXTURE,
    BY_MARKER,
    CONFIRM,
    CORE_OPTIONS,
    SUGGEST_AND_ENFORCE,
    Option,
)

if TYPE_CHECKING:
    from pytest_hermetic._pytest.confirming.worker import AsWorker
    from pytest_hermetic._pytest.start.assembly import Assembly

T = TypeVar("T")

NAME = "hermetic-run"
_RIVAL_NOTICE = "pytest-hermetic replaces pytest-test-categories: uninstall pytest-test-categories."
_FLAGS_OF_PACKAGES = {**dict.fromkeys(APPLYING, "apply"), "html": "html"}


class RunSetup(Plugin):
    _config: pytest.Config
    _entries: Entries | None = None

    def __init__(self, parser: pytest.Parser, manager: pytest.PytestPluginManager) -> None:
        self._parser = parser
        self._packages = Packages(manager)
        modes = (
            Option(f"{name}.enforcement", f"The mode for {name} alone.")
            for name in self._packages.with_blockers
        )
        offered = (option for each in manager.hook.pytest_hermetic_options() for option in each)
        by_key = {option.key: option for option in (*CORE_OPTIONS, *modes, *offered)}
        self._sources = SettingsSources(list(by_key.values()))
        self._guarding = False
        self._worker: AsWorker | None = None
        folder = os.environ.pop(CONFIRM, "")
        if folder:
            from pytest_hermetic._pytest.confirming import worker

            self._worker = worker.AsWorker(Path(folder))
            manager.register(self._worker, "hermetic-worker")
        self._made: Assembly | None = None
        flags.declare(parser, self._sources.options, with_aliases=not self._packages.has_rival)

    def _assembly(self) -> "Assembly":
        if self._made is None:
            try:
                from pytest_hermetic._pytest.start.assembly import Assembly
            except ImportError as error:
                raise pytest.UsageError(
                    f"pytest-hermetic cannot load its guard on this Python: {error}. "
                    "Run with --hermetic=off."
                ) from None
            self._made = Assembly(self._config, self._packages, self._worker)
        return self._made

    def before_conftests(self, config: pytest.Config) -> None:
        self._config = config
        given = config.known_args_namespace
        with contextlib.suppress(SettingsError):  # `configure` meets it again, and reports it
            entries = self.entries(config)
            if _is_suggesting(given) or entries.any_on():
                self._assembly().blockers.install_early(entries, _is_suggesting(given))
        if self._entries is not None and not (given.help or given.version):
            self._check_keys_of_packages(self._entries)
            if self._sources.protections:
                folders = OtherFolders(config, self._sources, lambda: self.entries(config))
                folders.check_first_folders()
                config.pluginmanager.register(folders, "hermetic-other-folders")

    def _check_keys_of_packages(self, entries: Entries) -> None:
        """Refuse a misspelt key of an installed package, before any conftest.py runs.

        It may be the key that was to keep a conftest.py from the user's data. Other unknown keys
        wait for `configure`, since a conftest.py may yet add the blocker that reads them.
        """
        declared = [option.key for option in self._sources.options]
        cores = {option.key.partition(".")[0] for option in CORE_OPTIONS}
        for key, entry in entries.by_key.items():
            table = key.partition(".")[0]
            as_written = entry.source.rpartition(": ")[2]
            if key in declared or table in cores or "categories" in as_written.lower():
                continue
            is_near = any(each.endswith(f".{key}") for each in declared)
            if is_near or get_close_matches(key, declared, cutoff=0.9) or table in extras():
                try:
                    self._assembly().blockers.check_keys(Entries([entry]))
                except SettingsError as error:
                    raise pytest.UsageError(str(error)) from None

    def configure(self, config: pytest.Config) -> None:
        self._config = config
        suggesting = _is_suggesting(config.option)
        try:
            entries = self._read_entries()
            self._entries = entries
            for name in list(undeclared_keys(config, config.option)):
                self._parser.addini(name, "Another spelling.")  # or pytest would warn of it
            self._require_packages(config)
            sources = (each.source for key, each in entries.by_key.items() if key != "enforcement")
            if any("categories" in source.lower() for source in sources):
                from pytest_hermetic._pytest.start.stale_keys import drop_stale_keys

                drop_stale_keys(config, entries, self._assembly().blockers.check_keys)
            self._guarding = suggesting or entries.any_on()
            needed = self._guarding or flags.has_reports(config, entries)
            if entries.by_key.keys() - {"enforcement"}:
                self._assembly().blockers.check_keys(entries)
            if needed:
                self._assembly().start(entries, suggesting)
            self._size_by_settings(entries, self._assembly().notify if needed else None)
            if config.option.hermetic_suggest == SUGGEST_AND_ENFORCE:
                from pytest_hermetic._pytest.end.suggest_gate import SuggestGate

                config.pluginmanager.register(SuggestGate(config, entries), "hermetic-suggest-gate")
        except SettingsError as error:
            raise pytest.UsageError(str(error)) from None

    def _size_by_settings(self, entries: Entries, notify: Callable[[str], None] | None) -> None:
        register = self._config.pluginmanager.register
        by_path = entries.table("sizes")
        if by_path:
            from pytest_hermetic._pytest.sizes.by_settings import PathMarks

            register(PathMarks(self._config, by_path, notify), "hermetic-path-marks")
        if entries.table(BY_MARKER) or entries.table(BY_FIXTURE):
            from pytest_hermetic._pytest.sizes.by_settings import NamedMarks

            register(NamedMarks(entries, notify), "hermetic-named-marks")

    def explain(self, topic: str) -> None:
        from pytest_hermetic._pytest.start.explain import explain

        explain(topic, self._packages)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_cmdline_main(self) -> Generator[None, int, int]:
        """Act when pytest has finished: this hook encloses the whole run, with its clean-ups."""
        status: int = pytest.ExitCode.INTERNAL_ERROR
        has_crashed = True
        try:
            status = yield
            has_crashed = False
        finally:
            if self._made is not None:
                status = self._made.after_pytest(status, has_crashed)
        return status

    def pytest_report_header(self) -> str:
        return self._assembly().blockers.header() if self._guarding else "hermetic: off"

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._packages.has_rival:
            terminalreporter.line(_RIVAL_NOTICE, yellow=True)

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        """Send the settings to an xdist worker, which may not have the files."""
        entries = self.entries(node.config).by_key.values()
        node.workerinput[NAME] = json.dumps(list(entries), default=str)

    def entries(self, config: pytest.Config) -> Entries:
        """Return the settings. Before `configure`, they have only the flags known so far."""
        if self._entries is None:
            self._entries = self._sources.read(config, config.known_args_namespace)
        return self._entries

    def _require_packages(self, config: pytest.Config) -> None:
        for flag, package in _FLAGS_OF_PACKAGES.items():
            if config.getoption(f"hermetic_{flag}") and not self._packages.has(package):
                raise pytest.UsageError(
                    f"--hermetic-{flag} needs the {package} package, which is not installed. "
                    f"It comes with the `{package}` extra of pytest-hermetic."
                )

    def _read_entries(self) -> Entries:
        sent = getattr(self._config, "workerinput", {}).get(NAME)
        if sent is not None:
            return Entries(Entry(*fields) for fields in json.loads(sent))
        return self._sources.read(self._config, self._config.option)


def setup_of(config: pytest.Config) -> RunSetup:
    run = config.pluginmanager.get_plugin(NAME)
    if not isinstance(run, RunSetup):
        raise pytest.UsageError("The pytest-hermetic plugin is not loaded. Pass -p hermetic.")
    return run


def read_settings(config: pytest.Config, table: str, cls: type[T]) -> T:
    """Return the table `[tool.pytest-hermetic.<table>]` as a `cls`, in any mode.

    It is for a package's fixtures and hooks. A blocker already has its table, as `settings`.
    With `dict` for `cls`, the values are as they were written.
    """
    try:
        entries = setup_of(config).entries(config).table(table)
        if cls is dict:
            return cast("T", {name: entry.value for name, entry in entries.items() if name})
        from pytest_hermetic._settings.validation import validated

        return validated(cls, entries)
    except SettingsError as error:
        raise pytest.UsageError(str(error)) from None


def folder_of_setting(config: pytest.Config, key: str) -> Path:
    """Return the folder that the paths in a setting start from. `key` is `table.key`.

    It is pytest's root directory, unless the run has taken its table from a project above that.
    """
    entry = setup_of(config).entries(config).by_key.get(key)
    return Path(entry.folder) if entry and entry.folder else config.rootpath


def _is_suggesting(given: argparse.Namespace) -> bool:
    return any(getattr(given, f"hermetic_{name}", False) for name in ("suggest", *APPLYING))
