"""Passing over the unknown keys that a project has kept from pytest-test-categories.

An unknown key usually stops the run. But that plugin ignored such keys, so a project may have some
without knowing. These get a warning in place of the error.
"""

import re
import warnings
from collections.abc import Callable

import pytest

from pytest_hermetic._settings.entries import Entries, SettingsError, hint, normal
from pytest_hermetic._settings.options import ALIASES

# An entry's source ends with the key as written. It starts with a path, which must not match.
_THEIRS = r"(?i)(?:^-o |: )(?:test.categories(?:[-_ ]|$)|\[tool\.pytest.test.categories\] )([^/]*)$"


def drop_stale_keys(
    config: pytest.Config, entries: Entries, check: Callable[[Entries], None]
) -> None:
    """Take out each key in that plugin's name that `check` refuses, and warn of it."""
    for key, entry in list(entries.by_key.items()):
        written = re.search(_THEIRS, entry.source)
        if written:
            try:
                check(Entries([entry]))
            except SettingsError:
                problem = entry.error(f"unknown key, which has no effect. {_advice(written[1])}")
                if config.getoption("strict_config", False):
                    raise problem from None
                entries.drop(key)
                _warn(config, str(problem))


def _advice(written: str) -> str:
    name = normal(written)
    if "time_limit" in name:
        return "Time limits are set with hermetic_time_limits, as in: small=0.5, medium=60."
    if "allowed_paths" in name:
        return "No path is open to a small test: use pyfakefs, or a bigger size."
    return hint(name, ALIASES)


def _warn(config: pytest.Config, text: str) -> None:
    """Reach the warnings summary directly: under `-W error`, `warnings.warn` would end the run."""
    kind = pytest.PytestConfigWarning
    message = warnings.WarningMessage(kind(text), kind, "pytest-hermetic", 0, line="")
    config.hook.pytest_warning_recorded.call_historic(
        kwargs={"warning_message": message, "when": "config", "nodeid": "", "location": None}
    )
