"""The `pytest_hermetic` entry point."""

from pytest_hermetic import Option, TestSize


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
