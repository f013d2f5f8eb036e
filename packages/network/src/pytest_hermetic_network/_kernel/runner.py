"""One watcher serves several pytest processes: the run's own, and each xdist worker.

A `Runner` holds one process's rule, and the traffic that the process has yet to be told of.
"""

import os
import socket
import sys
from typing import NamedTuple

from pytest_hermetic_network import _resolver
from pytest_hermetic_network._hosts import HostList, parsed
from pytest_hermetic_network._kernel.seccomp import VERDICTS
from pytest_hermetic_network._traffic import Endpoint

if sys.platform != "linux":
    raise ImportError("only Linux has seccomp")

Seen = tuple[str, str, int, str]
"""The arguments of a `Sighting`."""


class Pass(NamedTuple):
    """The Python guard has judged a call already, so the watcher must not judge it again."""

    endpoints: list[tuple[str, int]]
    is_for_any_thread: bool

    def covers(self, endpoint: Endpoint) -> bool:
        """A client resolves a name by itself, so of a name only the port can be compared."""
        return any(
            port in (0, endpoint.port)
            and (isinstance(parsed(host), str) or parsed(host) == parsed(endpoint.host))
            for host, port in self.endpoints
        )


class Runner:
    def __init__(self, process: int, slot: int, worker: str) -> None:
        """`slot` is the address of a `seccomp.Slot` in that process."""
        # The descriptor stays with this process, even when another is given its number.
        self._memory = os.open(f"/proc/{process}/mem", os.O_RDWR)
        self._slot = slot
        self.worker = worker
        self.is_testing = False
        self.is_strict = False
        self.allowed = HostList(())
        self.passes: dict[int, Pass] = {}
        """The latest pass of each thread."""
        self.sightings: dict[Seen, bool] = {}
        """The traffic that was seen, each with whether it was refused."""
        self.refusals: dict[str, None] = {}
        """A message for each connection to a closed address, such as a shared database's."""

    def read(self, address: int, length: int) -> bytes:
        return os.pread(self._memory, length, address)

    def is_alive(self) -> bool:
        return bool(self.read(self._slot, 1))

    def call_back(self) -> None:
        """Have the process call `hand_over` with its next verdict."""
        os.pwrite(self._memory, b"\1", self._slot + 1)

    def verdict(self) -> str:
        self.call_back()  # First, or the verdict could change before the process learns of this.
        return VERDICTS[int.from_bytes(self.read(self._slot, 1))]

    def hand_over(self, thread: int, verdict: str) -> list[Seen]:
        """Start on a new verdict, and return what was seen under the last."""
        os.pwrite(self._memory, bytes([VERDICTS.index(verdict), 0]), self._slot)
        # Another thread's own pass stays, since its call may be just about to come.
        self.passes = {
            other: each
            for other, each in self.passes.items()
            if other != thread and not each.is_for_any_thread
        }
        sightings = [*self.sightings]
        self.sightings.clear()
        return sightings

    def may_reach(self, thread: int, endpoint: Endpoint) -> bool:
        for other, each in self.passes.items():
            if (other == thread or each.is_for_any_thread) and each.covers(endpoint):
                return True
        names = self.allowed.names | {socket.gethostname().lower()}
        return endpoint.host in self.allowed or _resolver.leads_to(names, endpoint.host)

    def close(self) -> None:
        os.close(self._memory)
