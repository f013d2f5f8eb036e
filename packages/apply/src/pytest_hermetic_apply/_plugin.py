"""The `pytest_hermetic` entry point. The core has the flags, so that it can name this package."""

import pytest


def pytest_configure(config: pytest.Config) -> None:
    if any(config.getoption(f"hermetic_{flag}") for flag in ("apply", "check", "diff", "resize")):
        from pytest_hermetic_apply._run import ApplyPlugin

        write = not (config.getoption("hermetic_diff") or config.getoption("hermetic_check"))
        config.pluginmanager.register(ApplyPlugin(config, write=write), "hermetic-apply")
