"""The `pytest_hermetic` entry point. The core has the flags, so that it can name this package."""

import pytest

# Each flag with its mode. Of several, the first wins.
_MODES = {
    "check": "check",
    "diff": "diff",
    "resize": "apply",
    "apply": "apply",
    "suggest": "suggest",
}


def pytest_configure(config: pytest.Config) -> None:
    modes = [mode for flag, mode in _MODES.items() if config.getoption(f"hermetic_{flag}")]
    if modes:
        from pytest_hermetic_apply._run import ApplyPlugin

        config.pluginmanager.register(ApplyPlugin(config, modes[0]), "hermetic-apply")
