"""The `pytest11` entry point."""

import contextlib
from collections.abc import Generator

import pytest

from pytest_hermetic._loading import forget_unloaded, unrewritten

with unrewritten():
    from pytest_hermetic._pytest import Plugin
    from pytest_hermetic._pytest.sizes import markers
    from pytest_hermetic._pytest.start import hookspecs
    from pytest_hermetic._pytest.start.run import NAME, Run, run_of


def pytest_addhooks(pluginmanager: pytest.PytestPluginManager) -> None:
    pluginmanager.add_hookspecs(hookspecs)


class _BeforeConftests(Plugin):
    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(self, early_config: pytest.Config) -> Generator[None]:
        with unrewritten():
            run_of(early_config).before_conftests(early_config)
        return (yield)


def pytest_addoption(parser: pytest.Parser, pluginmanager: pytest.PytestPluginManager) -> None:
    forget_unloaded()
    # This is registered before the packages, so that one of them can act earlier still.
    pluginmanager.register(_BeforeConftests(), "hermetic-before-conftests")
    with unrewritten():
        pluginmanager.register(Run(parser, pluginmanager), NAME)


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config: pytest.Config) -> int | None:
    if (topic := config.getoption("hermetic_explain")) is None:
        return None
    run_of(config).explain(topic)
    return 0


def pytest_configure(config: pytest.Config) -> None:
    for size, text in markers.DESCRIPTIONS.items():
        config.addinivalue_line("markers", f"{size}(timeout=None): {text}.")
    with unrewritten():
        run_of(config).configure(config)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if any(size in config.getoption("markexpr") for size in markers.DESCRIPTIONS):
        for item in items:
            with contextlib.suppress(pytest.UsageError):  # reported later, if the test is selected
                markers.hide_overridden_sizes(item)
