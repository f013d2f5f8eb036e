"""Keeps small tests off the network, and medium tests on this machine."""

from typing import TYPE_CHECKING

from pytest_hermetic import lazy_exports

if TYPE_CHECKING:
    from pytest_hermetic_network._blocker import SocketPatchingNetworkBlocker
    from pytest_hermetic_network._fake import ConnectionAttempt, FakeNetworkBlocker
    from pytest_hermetic_network._port import NetworkAccessViolationError, NetworkBlockerPort
    from pytest_hermetic_network._rows import AddressProbe
else:
    _HOMES = {
        "_blocker": "SocketPatchingNetworkBlocker",
        "_fake": "ConnectionAttempt FakeNetworkBlocker",
        "_port": "NetworkAccessViolationError NetworkBlockerPort",
        "_rows": "AddressProbe",
    }
    __getattr__ = lazy_exports(__name__, _HOMES)

__all__ = [
    "AddressProbe",
    "ConnectionAttempt",
    "FakeNetworkBlocker",
    "NetworkAccessViolationError",
    "NetworkBlockerPort",
    "SocketPatchingNetworkBlocker",
]
