"""The `pytest_hermetic` entry point."""

import sys
from collections.abc import Generator, Mapping

import pytest

from pytest_hermetic import Option, TestSize, lazy_exports


class _Hookspecs:
    @pytest.hookspec
    def pytest_hermetic_closed_addresses(self, config: pytest.Config) -> Mapping[int | str, str]:
        """Return ports and Unix sockets that --hermetic-kernel must close, each with its reason."""
        raise NotImplementedError


def pytest_addhooks(pluginmanager: pytest.PytestPluginManager) -> None:
    pluginmanager.add_hookspecs(_Hookspecs)


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("hermetic").addoption(
        "--hermetic-kernel",
        action="store_true",
        help="On Linux, have the kernel hold every program and library to the network's rule.",
    )


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> Generator[None]:
    if early_config.known_args_namespace.hermetic_kernel:
        if sys.platform != "linux":
            raise pytest.UsageError(f"--hermetic-kernel needs Linux, and this is {sys.platform}.")
        lazy_exports(__package__, {"_kernel.plugin": "start"})("start")(early_config)
    return (yield)


def pytest_configure(config: pytest.Config) -> None:
    if config.option.hermetic_kernel and not config.pluginmanager.has_plugin("hermetic-kernel"):
        raise pytest.UsageError(
            "A conftest.py is too late to load pytest-hermetic, or to turn on --hermetic-kernel. "
            "Pass `-p hermetic` and the flag to pytest."
        )


def pytest_hermetic_blockers() -> list[type]:
    from pytest_hermetic_network._blocker import SocketPatchingNetworkBlocker

    return [SocketPatchingNetworkBlocker]


def pytest_hermetic_options() -> list[Option]:
    policy = "The network that {} tests may use: block, localhost or allow."
    return [
        Option("network.enforcement", "The mode for the network alone.", "--network-enforcement"),
        Option(
            "network.allowed_hosts",
            "Names, addresses and CIDR ranges that any test may reach, separated by commas.",
            "--allow-network-hosts",
        ),
        Option(
            "network.outside_tests",
            "Traffic to other hosts that no test is charged for: allow, report (default) or block.",
        ),
        *(Option(f"network.{size}", policy.format(size)) for size in TestSize),
    ]
