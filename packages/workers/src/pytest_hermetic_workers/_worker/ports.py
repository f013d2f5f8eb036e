"""Keeps workers off each other's ports: by an offset for each, or by handing out free ones."""

import atexit
import errno
import random
import socket
import threading
from collections.abc import Iterator, Mapping
from itertools import cycle, islice

from pytest_hermetic_workers._errors import ResourceError

# Below the ranges from which Linux, macOS and Windows pick the ports of outgoing connections,
# and below Kubernetes' node ports: a port from bind(0) can be taken before the test binds it.
_BLOCKS = range(20000, 29950, 50)
_HIGHEST = 65535


def shift(base_ports: Mapping[str, int], offset: int) -> dict[str, int]:
    for name, port in base_ports.items():
        if not 0 < port <= _HIGHEST - offset:
            raise ValueError(
                f"{name}={port}: with this worker's offset of {offset}, "
                f"a base port must be from 1 to {_HIGHEST - offset}"
            )
    return {name: port + offset for name, port in base_ports.items()}


class PortPool:
    """Hands out ports from blocks that it holds by keeping the first port of each bound.

    So no other process can take the same block, and the kernel frees those of one that is killed.
    """

    def __init__(self, blocks: range = _BLOCKS) -> None:
        self._blocks = blocks
        self._guards: list[socket.socket] = []
        self._ports: list[int] = []
        self._unused = self._reserve()
        self._lock = threading.Lock()

    def take(self) -> int:
        with self._lock:
            for port in self._unused:
                if _is_free(port):
                    return port
            # Every block is held. Those of our ports that nothing listens on are still only ours.
            for _ in range(len(self._ports)):
                port = self._ports.pop(0)
                self._ports.append(port)
                if _is_free(port):
                    return port
        raise ResourceError(f"no port from {self._blocks.start} to {self._blocks.stop} is free")

    def close(self) -> None:
        for guard in self._guards:
            guard.close()

    def _reserve(self) -> Iterator[int]:
        for first in _from_anywhere(self._blocks):
            try:
                self._guards.append(_bind(socket.AF_INET, "127.0.0.1", first))
            except OSError:
                continue
            block = range(first + 1, first + self._blocks.step)
            self._ports += block
            yield from _from_anywhere(block)


def _from_anywhere(numbers: range) -> Iterator[int]:
    # Not the `random` module's shared generator, which plugins seed alike in every worker.
    start = random.SystemRandom().randrange(len(numbers))
    return islice(cycle(numbers), start, start + len(numbers))


def _bind(family: int, host: str, port: int) -> socket.socket:
    sock = socket.socket(family)
    try:
        exclusive = getattr(socket, "SO_EXCLUSIVEADDRUSE", None)
        if exclusive:
            sock.setsockopt(socket.SOL_SOCKET, exclusive, 1)
        sock.bind((host, port))
    except BaseException:
        sock.close()
        raise
    return sock


def _is_free(port: int) -> bool:
    try:
        _bind(socket.AF_INET, "127.0.0.1", port).close()
    except OSError:
        return False
    try:
        _bind(socket.AF_INET6, "::1", port).close()
    except OSError as error:  # Any other error means a machine without IPv6.
        return error.errno != errno.EADDRINUSE
    return True


# Held until the process exits: a worker that has finished must not pass its ports to a sibling.
pool = PortPool()
atexit.register(pool.close)
