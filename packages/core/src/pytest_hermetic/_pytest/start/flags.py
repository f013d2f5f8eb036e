"""Declaring flags and ini keys to pytest, and reading them back."""

import argparse
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from pytest_hermetic._settings import files
from pytest_hermetic._settings.entries import Entries, Entry, SettingsError, flattened, normal
from pytest_hermetic._settings.options import ALIASES, SUGGEST_AND_ENFORCE, Option, alias_ini

if TYPE_CHECKING:
    from pytest_hermetic._settings.tables import SettingsFile

_REPORT_FLAGS = ("hermetic_report", "hermetic_html", "hermetic_size_report", "hermetic_size_file")


class _Repeatable(argparse.Action):
    """Keeps the last value, as any flag does, and the earlier ones beside it."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        so_far = [*getattr(namespace, f"{self.dest}_earlier", ()), getattr(namespace, self.dest)]
        earlier = [each for each in dict.fromkeys(so_far) if each and each != values]
        setattr(namespace, f"{self.dest}_earlier", earlier if values else [])
        setattr(namespace, self.dest, values)


def declare(parser: pytest.Parser, options: Sequence[Option], *, with_aliases: bool) -> None:
    group = parser.getgroup("hermetic", "holding tests to their size")
    for option in options:
        parser.addini(option.ini, option.help, default="")
        if option.flag:
            metavar = "MODE" if option.key.endswith("enforcement") else "VALUE"
            text = option.help.replace("%", "%%")
            group.addoption(
                option.flag, dest=option.ini, metavar=metavar, help=text, action=_Repeatable
            )
    group.addoption("--hermetic-report", metavar="PATH", help="Write a JSON report.")
    group.addoption("--hermetic-html", metavar="PATH", help="Write the report as one HTML page.")
    group.addoption(
        "--hermetic-explain", metavar="TOPIC", help="Print a page of the manual, such as network."
    )
    for name, text in {
        "suggest": "Block nothing, and work out the smallest size at which each test would pass.",
        "apply": "As --hermetic-suggest, then write the sizes into the source.",
        "resize": "As --hermetic-apply, and correct the sizes that are written already.",
        "diff": "Show what --hermetic-apply, or --hermetic-resize, would write.",
        "check": "Show what --hermetic-resize would write, and fail if there is anything.",
        "no-confirm": "Take suggested sizes from the first run, and run no test a second time.",
    }.items():
        group.addoption(f"--hermetic-{name}", action="store_true", help=text)
    if with_aliases:
        _declare_aliases(parser, group, {option.key: option for option in options})


def _declare_aliases(
    parser: pytest.Parser, group: pytest.OptionGroup, options: dict[str, Option]
) -> None:
    hidden = argparse.SUPPRESS
    for alias, key in ALIASES.items():
        parser.addini(alias_ini(alias), f"Another name for {options[key].ini}.", default="")
        # With one destination, the last flag wins however each is spelt.
        group.addoption(_alias_flag(alias), dest=options[key].ini, help=hidden)
    group.addoption(
        "--test-categories-suggest",
        dest="hermetic_suggest",
        action="store_const",
        const=SUGGEST_AND_ENFORCE,
        default=False,
        help=hidden,
    )
    group.addoption("--test-categories-suggest-output", dest="hermetic_suggest_file", help=hidden)
    group.addoption("--test-size-report-file", dest="hermetic_size_file", help=hidden)
    group.addoption(
        "--test-size-report",
        dest="hermetic_size_report",
        nargs="?",
        const="basic",
        type=str.lower,
        choices=("basic", "detailed", "json"),
        help=hidden,
    )


def is_main_program(config: pytest.Config) -> bool:
    """Whether this run is the `pytest` or `python -m pytest` that the process was started for.

    Ask before any conftest.py is read, since one may change `sys.argv`.
    """
    program = Path(sys.argv[0] if sys.argv else "")
    name = program.parent.name if program.stem == "__main__" else program.name
    is_pytest = name.removesuffix(".exe") in ("pytest", "py.test")
    return is_pytest and list(config.invocation_params.args) == sys.argv[1:]


def has_reports(config: pytest.Config, settings: Entries) -> bool:
    """Whether something needs every test's result, whatever the mode."""
    asked = (config.getoption(dest, None) is not None for dest in _REPORT_FLAGS)
    return any(asked) or settings.pyramid_mode() != "off"


def entries(
    config: pytest.Config, flags: argparse.Namespace, options: Sequence[Option]
) -> list[Entry]:
    """Read every source of settings."""
    found = [*_from_ini_keys(config, flags, _names(options)), *_from_flags(flags, options)]
    found[:0] = _from_tables(config, flags, options, found)
    if not any(entry.key.startswith(("time_limits.", "pyramid.")) for entry in found):
        return found
    from pytest_hermetic._settings.values import in_our_units

    return in_our_units(found)


def read_files(paths: Iterable[Path], options: Sequence[Option]) -> "Iterator[SettingsFile]":
    for path, data in files.mentioning_us(paths):
        from pytest_hermetic._settings.tables import SettingsFile

        names = _names(options)
        file = SettingsFile(path, set(names.values()), partial(_key_of, names=names))
        file.read(data)
        yield file


def _names(options: Sequence[Option]) -> dict[str, str]:
    """Return the key that each ini key stands for."""
    names = {alias_ini(alias): key for alias, key in ALIASES.items()}
    return names | {option.ini: option.key for option in options}


def _from_tables(
    config: pytest.Config, flags: argparse.Namespace, options: Sequence[Option], others: list[Entry]
) -> list[Entry]:
    chosen = bool(getattr(flags, "inifilename", None))
    paths = files.of_the_run(config.rootpath, config.inipath, chosen=chosen)
    nearest = list(read_files(paths, options))
    found = [entry for file in nearest for entry in file.entries]
    given = {entry.key for entry in (*found, *others)}
    for file in nearest:
        if file.path == config.inipath or not chosen:
            _check_ini_keys(config, file, given)

    in_ini = [entry for entry in others if not entry.from_command_line]
    protections = {option.key for option in options if option.protects}
    has_table = any(file.has_table for file in nearest)
    for folder in islice(files.upwards_in_repository(config.rootpath), 1, None):
        own = {entry.key for entry in (*found, *in_ini)}
        if has_table and (own & protections or not protections):
            break
        above = list(read_files(files.in_folder(folder, only_pyproject=chosen), options))
        offered = [entry._replace(folder=str(folder)) for file in above for entry in file.entries]
        if has_table:
            # A table that says nothing of the user's data must not take their protection away.
            tables = {each.key.partition(".")[0] for each in offered if each.key in protections}
            offered = [entry for entry in offered if entry.key.partition(".")[0] in tables]
        found += [entry for entry in offered if entry.key not in own]
        has_table |= any(file.has_table for file in above)
    return found


def _check_ini_keys(config: pytest.Config, file: "SettingsFile", given: set[str]) -> None:
    for name, source in file.ini_keys.items():
        if name not in _raw_ini(config) and file.key_of(name) not in given:
            raise SettingsError(f"{source}: pytest does not read it there. {_home(config)}")


def _home(config: pytest.Config) -> str:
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
    for name in (*filter(written.__contains__, names), *undeclared_keys(config, flags)):
        key, (value, is_flag) = _key_of(name, names), written[name]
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
    spellings = {alias_ini(alias): (key, _alias_flag(alias)) for alias, key in ALIASES.items()}
    by_key = dict(spellings.values())
    spellings |= {each.ini: (each.key, each.flag or by_key.get(each.key, "")) for each in options}
    for dest, (key, flag) in spellings.items():
        if (value := getattr(flags, dest, None)) is not None:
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
    """In a section of our own, a key needs no prefix and may keep its dot."""
    ini = normal(ini)
    if key := names.get(ini) or names.get(f"hermetic_{ini}"):
        return key
    name = re.sub(r"^(hermetic|test_categories)_", "", ini)
    if "." in name or name == "time_limits":
        return name
    return re.sub(r"^(time_limits|.+(?=_enforcement$)|[^_]+)_", r"\1.", name)


def _alias_flag(alias: str) -> str:
    return f"--{alias_ini(alias).replace('_', '-')}"
