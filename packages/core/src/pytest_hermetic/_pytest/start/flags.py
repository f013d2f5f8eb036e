"""Declaring the plugin's flags and ini keys to pytest.

The flags of pytest-test-categories are declared too, and hidden from `--help`, so that a project
can switch without changing its commands.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pytest

from pytest_hermetic._settings.entries import Entries
from pytest_hermetic._settings.options import (
    ALIASES,
    REPORT_FILES,
    SUGGEST_AND_ENFORCE,
    Option,
    alias_flag,
    alias_ini,
)


class _Repeatable(argparse.Action):
    """Stores a flag's last value, as usual. It also keeps the earlier ones, for a list to take."""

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
        group.addoption(alias_flag(alias), dest=options[key].ini, help=hidden)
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


def shows_remedies(config: pytest.Config) -> bool:
    """Whether a report is asked for that lists the ways to mend each violation."""
    return any(config.getoption(dest, None) for dest in ("hermetic_report", "hermetic_html"))


def has_reports(config: pytest.Config, settings: Entries) -> bool:
    """Whether something needs every test's result, whatever the mode."""
    flags = (*REPORT_FILES, "hermetic_size_report")
    asked = (config.getoption(dest, None) is not None for dest in flags)
    return any(asked) or settings.pyramid_mode() != "off"
