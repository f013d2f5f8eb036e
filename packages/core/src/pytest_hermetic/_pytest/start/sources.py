"""Gathering a run's settings from its three sources: flags, ini keys, and our own tables.

pytest reads the flags and the ini keys. The tables are in files that this module has to find. A
package without a table gets that of the project round it, so the search may go upwards.
"""

import argparse
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from pytest_hermetic._settings import files
from pytest_hermetic._settings.entries import Entries, Entry, SettingsError, flattened, normal
from pytest_hermetic._settings.options import ALIASES, Option, alias_flag, alias_ini

if TYPE_CHECKING:
    from pytest_hermetic._settings.tables import SettingsFile


class SettingsSources:
    def __init__(self, options: Sequence[Option]) -> None:
        self.options = options
        self.protections = {option.key for option in options if option.protects}
        """The keys of the settings that keep tests from the user's data."""
        self._names = {alias_ini(alias): key for alias, key in ALIASES.items()}
        """The key that each ini key stands for."""
        self._names |= {option.ini: option.key for option in options}
        self._files: dict[Path, SettingsFile | None] = {}

    def read(self, config: pytest.Config, flags: argparse.Namespace) -> Entries:
        others = [*_from_ini_keys(config, flags, self._names), *_from_flags(flags, self.options)]
        is_chosen = bool(getattr(flags, "inifilename", None))  # by `-c`
        found = [*self._from_tables(config, others, is_chosen), *others]
        if any(entry.key.startswith(("time_limits.", "pyramid.")) for entry in found):
            from pytest_hermetic._settings.values import in_our_units

            found = in_our_units(found)
        return Entries(found)

    def parse(self, paths: Iterable[Path]) -> "list[SettingsFile]":
        """Return those of the files that mention the plugin. Each is read once in a run."""
        found = []
        for path in dict.fromkeys(paths):
            if path not in self._files:
                self._files[path] = self._parse(path)
            found.append(self._files[path])
        return [file for file in found if file is not None]

    def _parse(self, path: Path) -> "SettingsFile | None":
        data = files.read_if_it_mentions_us(path)
        if data is None:
            return None
        from pytest_hermetic._settings.tables import SettingsFile

        file = SettingsFile(path, set(self._names.values()), partial(_key_of, names=self._names))
        file.read(data)
        return file

    def _from_tables(
        self, config: pytest.Config, others: list[Entry], is_chosen: bool
    ) -> list[Entry]:
        nearest = self.parse(files.of_the_run(config.rootpath, config.inipath, chosen=is_chosen))
        found = [entry for file in nearest for entry in file.entries]
        given = {entry.key for entry in (*found, *others)}
        for file in nearest:
            if file.path == config.inipath or not is_chosen:
                _check_ini_keys(config, file, given)

        protections = self.protections
        in_ini = [entry for entry in others if not entry.from_command_line]
        has_table = any(file.has_table for file in nearest)
        for folder in islice(files.upwards_in_repository(config.rootpath), 1, None):
            own = {entry.key for entry in (*found, *in_ini)}
            if has_table and (own & protections or not protections):
                break
            above = self.parse(files.in_folder(folder, only_pyproject=is_chosen))
            offered = [entry for file in above for entry in file.entries]
            if has_table:
                # The package keeps its own settings, but not at the cost of the user's data. So it
                # still gets those of the project's tables that hold a protection.
                tables = {_table_of(entry) for entry in offered if entry.key in protections}
                offered = [entry for entry in offered if _table_of(entry) in tables]
            found += [each._replace(folder=str(folder)) for each in offered if each.key not in own]
            has_table |= any(file.has_table for file in above)
        return found


def _table_of(entry: Entry) -> str:
    return entry.key.partition(".")[0]


def _check_ini_keys(config: pytest.Config, file: "SettingsFile", given: set[str]) -> None:
    """Refuse an ini key in a file or a section that pytest does not read, since it does nothing."""
    for name, source in file.ini_keys.items():
        if name not in _raw_ini(config) and file.key_of(name) not in given:
            raise SettingsError(f"{source}: pytest does not read it there. {_home(config)}")


def _home(config: pytest.Config) -> str:
    """Say where pytest would read an ini key."""
    path = config.inipath
    if path is None or path.suffix not in (".toml", ".ini", ".cfg"):
        return "Move it to [pytest] in pytest.ini."
    section = "tool:pytest" if path.suffix == ".cfg" else "pytest"
    if path.suffix == ".toml" and not path.name.lstrip(".").startswith("pytest."):
        section = "tool.pytest.ini_options"
    return f"Move it to [{section}] in {path}."


def _from_ini_keys(
    config: pytest.Config, flags: argparse.Namespace, names: dict[str, str]
) -> Iterator[Entry]:
    in_toml = config.inipath is not None and config.inipath.suffix == ".toml"
    written = _written(config, flags)
    declared = [name for name in names if name in written]
    for name in (*declared, *undeclared_keys(config, flags)):
        key = _key_of(name, names)
        value, is_flag = written[name]
        source = f"-o {name}" if is_flag else f"{config.inipath}: {name}"
        if isinstance(value, str):
            from pytest_hermetic._settings.values import from_ini

            comments = key.endswith("enforcement") or not (is_flag or in_toml)
            value = from_ini(key, value, source, comments=comments)
        if key == "enforcement" and isinstance(value, dict):  # [tool.pytest.hermetic]
            for inner, each in value.items():
                yield from flattened(normal(inner), each, f"{source}.{inner}", is_flag)
        elif value not in ("", None):
            yield from flattened(key, value, source, is_flag)


def _from_flags(flags: argparse.Namespace, options: Sequence[Option]) -> Iterator[Entry]:
    spellings = {alias_ini(alias): (key, alias_flag(alias)) for alias, key in ALIASES.items()}
    by_key = dict(spellings.values())
    spellings |= {each.ini: (each.key, each.flag or by_key.get(each.key, "")) for each in options}
    for dest, (key, flag) in spellings.items():
        value = getattr(flags, dest, None)
        if value is not None:
            earlier = getattr(flags, f"{dest}_earlier", ())
            yield Entry(key, value, flag, from_command_line=True, earlier=earlier)


def undeclared_keys(config: pytest.Config, flags: argparse.Namespace) -> Iterator[str]:
    """Yield the ini keys that are meant for this plugin, but that pytest would pass over."""
    for name in _written(config, flags):
        if f"{normal(name)}_".startswith(("hermetic_", "test_categories_")):
            try:
                config.getini(name)
            except ValueError:
                yield name
            except (TypeError, pytest.UsageError):  # not a string, in one of pytest's TOML tables
                continue


def _written(config: pytest.Config, flags: argparse.Namespace) -> dict[str, tuple[Any, bool]]:
    """Return the value of each ini key, and whether `-o` has given it."""
    given = (each.partition("=") for each in getattr(flags, "override_ini", None) or ())
    in_file = {name: (value, False) for name, value in _raw_ini(config).items()}
    return in_file | {name: (value, True) for name, _, value in given}


def _raw_ini(config: pytest.Config) -> dict[str, Any]:
    # pytest has no public way to list the keys of its file. Version 9 wraps each value.
    raw = vars(config).get("_inicfg") or vars(config).get("inicfg") or {}
    return {name: getattr(value, "value", value) for name, value in raw.items()}


def _key_of(ini: str, names: dict[str, str]) -> str:
    """Return the dotted key for an ini key. In a section of our own, that needs no prefix."""
    ini = normal(ini)
    key = names.get(ini) or names.get(f"hermetic_{ini}")
    if key:
        return key
    name = re.sub(r"^(hermetic|test_categories)_", "", ini)
    if "." in name or name == "time_limits":
        return name
    # The table's name ends at the first underscore, unless the key shows that it is longer.
    return re.sub(r"^(time_limits|.+(?=_enforcement$)|[^_]+)_", r"\1.", name)
