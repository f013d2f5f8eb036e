"""Declaring flags and ini keys to pytest, and reading them back."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import pytest

from pytest_hermetic._settings.entries import Entry, SettingsError, flattened, from_pyproject
from pytest_hermetic._settings.options import ALIASES, Option, alias_ini


def declare(parser: pytest.Parser, options: Sequence[Option], *, with_aliases: bool) -> None:
    group = parser.getgroup("hermetic", "holding tests to their size")
    for option in options:
        parser.addini(option.ini, option.help, default="")
        if option.flag:
            metavar = "MODE" if option.key.endswith("enforcement") else "VALUE"
            text = option.help.replace("%", "%%")
            group.addoption(option.flag, dest=option.ini, metavar=metavar, help=text)
    group.addoption("--hermetic-report", metavar="PATH", help="Write a JSON report.")
    for name, text in {
        "suggest": "Block nothing, and work out the smallest size at which each test would pass.",
        "apply": "As --hermetic-suggest, then write the sizes into the source.",
        "diff": "Show what --hermetic-apply would write.",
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
        "--test-categories-suggest", dest="hermetic_suggest", action="store_true", help=hidden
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


def entries(
    config: pytest.Config, flags: argparse.Namespace, options: Sequence[Option]
) -> Iterator[Entry]:
    """Read every source of settings."""
    if (pyproject := _pyproject(config)) is not None:
        yield from from_pyproject(pyproject)
    overridden = {each.partition("=")[0] for each in getattr(flags, "override_ini", None) or ()}
    names = {alias_ini(alias): key for alias, key in ALIASES.items()}
    for name, key in (names | {option.ini: option.key for option in options}).items():
        source = f"-o {name}" if name in overridden else f"{config.inipath}: {name}"
        try:
            value = config.getini(name)
        except TypeError:
            raise SettingsError(f"{source}: write the value as one quoted string.") from None
        except ValueError:
            continue  # an alias that was left to pytest-test-categories, which then wasn't loaded
        if value not in ("", None):
            yield from flattened(key, value, source, name in overridden)
    spellings = {alias_ini(alias): (key, _alias_flag(alias)) for alias, key in ALIASES.items()}
    by_key = dict(spellings.values())
    spellings |= {each.ini: (each.key, each.flag or by_key.get(each.key, "")) for each in options}
    for dest, (key, flag) in spellings.items():
        if (value := getattr(flags, dest, None)) is not None:
            yield Entry(key, value, flag, from_command_line=True)


def _alias_flag(alias: str) -> str:
    return f"--{alias_ini(alias).replace('_', '-')}"


def _pyproject(config: pytest.Config) -> Path | None:
    if config.inipath is not None and config.inipath.name == "pyproject.toml":
        return config.inipath
    candidates = (each / "pyproject.toml" for each in (config.rootpath, *config.rootpath.parents))
    return next((path for path in candidates if path.is_file()), None)
