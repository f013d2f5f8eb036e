"""The module that pytest loads as the plugin, through the `pytest11` entry point.

It registers the size markers, and passes pytest's first hooks on to `RunSetup`, which decides what
else the run needs.
"""

from collections.abc import Generator

import pytest

from pytest_hermetic._loading import forget_unloaded, unrewritten

with unrewritten():
    from pytest_hermetic._pytest import Plugin
    from pytest_hermetic._pytest.sizes import markers
    from pytest_hermetic._pytest.start import hookspecs
    from pytest_hermetic._pytest.start.run import NAME, RunSetup, setup_of


def pytest_addhooks(pluginmanager: pytest.PytestPluginManager) -> None:
    pluginmanager.add_hookspecs(hookspecs)


class _BeforeConftests(Plugin):
    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(self, early_config: pytest.Config) -> Generator[None]:
        with unrewritten():
            setup_of(early_config).before_conftests(early_config)
        return (yield)


def pytest_addoption(parser: pytest.Parser, pluginmanager: pytest.PytestPluginManager) -> None:
    forget_unloaded()
    # This is registered before the packages, so that one of them can act earlier still.
    pluginmanager.register(_BeforeConftests(), "hermetic-before-conftests")
    with unrewritten():
        pluginmanager.register(RunSetup(parser, pluginmanager), NAME)


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config: pytest.Config) -> int | None:
    topic = config.getoption("hermetic_explain")
    if topic is None:
        return None
    setup_of(config).explain(topic)
    return 0


def pytest_configure(config: pytest.Config) -> None:
    for size, text in markers.DESCRIPTIONS.items():
        line = f"{size}(timeout=None): {text}."
        if line not in config.getini("markers"):  # Apply writes these very lines.
            config.addinivalue_line("markers", line)
    with unrewritten():
        setup_of(config).configure(config)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if markers.selects_by_size(config):
        for item in items:
            markers.hide_overridden_sizes(item)
