"""Linux gives the watcher only the numbers in a stopped call, such as a pointer to an address.

This module reads the rest through /proc: where the call goes, and which process made it.
"""

import contextlib
import functools
import os
import socket
import struct
import sys
from collections.abc import Iterator
from pathlib import Path

from pytest_hermetic_network._kernel.seccomp import Call, Machine
from pytest_hermetic_network._traffic import Endpoint

if sys.platform != "linux":
    raise ImportError("only Linux has seccomp")

_MESSAGE = struct.Struct("QI4xQ40x")
"""An address, its length, and the list of buffers: the start of a `struct mmsghdr`."""
_LONGEST_ADDRESS = 128
_LONGEST_QUERY = 512
_MOST_MESSAGES = 1024
_DNS_HEADER = 12


def read_memory(thread: int, address: int, length: int) -> bytes:
    descriptor = os.open(f"/proc/{thread}/mem", os.O_RDONLY)
    try:
        return os.pread(descriptor, length, address)
    finally:
        os.close(descriptor)


def write_memory(thread: int, address: int, data: bytes) -> None:
    with open(f"/proc/{thread}/mem", "r+b", buffering=0) as memory:
        memory.seek(address)
        memory.write(data)


def endpoints_of(call: Call, machine: Machine) -> list[Endpoint]:
    given = call.arguments
    if call.number == machine.connect:
        addresses = [(given[1], given[2])]
    elif call.number == machine.sendto:
        addresses = [(given[4], given[5])]
    else:
        count = 1 if call.number == machine.sendmsg else min(given[2], _MOST_MESSAGES)
        addresses = [(address, length) for address, length, _ in _messages(call, count)]
    endpoints = []
    for address, length in addresses:
        data = read_memory(call.thread, address, min(length, _LONGEST_ADDRESS)) if address else b""
        endpoint = _endpoint(data)
        if endpoint:
            endpoints.append(endpoint)
    return endpoints


def _messages(call: Call, count: int) -> Iterator[tuple[int, ...]]:
    length = count * _MESSAGE.size
    data = read_memory(call.thread, call.arguments[1], length)
    return _MESSAGE.iter_unpack(data.ljust(length, b"\0"))


@functools.lru_cache(1024)
def _endpoint(address: bytes) -> Endpoint | None:
    family = int.from_bytes(address[:2], "little")
    port = int.from_bytes(address[2:4], "big")
    if family == socket.AF_INET and len(address) >= 8:
        return Endpoint(socket.inet_ntop(family, address[4:8]), port)
    if family == socket.AF_INET6 and len(address) >= 24:
        return Endpoint(socket.inet_ntop(family, address[8:24]).removeprefix("::ffff:"), port)
    if family == socket.AF_UNIX and address[2:3] == b"/":
        return Endpoint(os.fsdecode(address[2:].partition(b"\0")[0]), 0)
    return None


def is_udp(call: Call) -> bool:
    path = f"/proc/{call.thread}/fd/{call.arguments[0]}"
    return os.getxattr(path, "system.sockprotoname").startswith(b"UDP")


def name_in_query(call: Call, machine: Machine) -> str:
    """Return the name that a call sends to a name server, if it can be read."""
    address, length = call.arguments[1:3]
    if call.number != machine.sendto:
        _, _, buffers = next(_messages(call, 1))
        address, length = struct.unpack("QQ", read_memory(call.thread, buffers, 16))
    rest = read_memory(call.thread, address, min(length, _LONGEST_QUERY))[_DNS_HEADER:]
    labels = []
    while rest[:1] not in (b"", b"\0"):
        labels.append(rest[1 : 1 + rest[0]])
        rest = rest[1 + rest[0] :]
    name = b".".join(labels).decode("ascii", "replace")
    return name if name.replace(".", "").replace("-", "").isalnum() else ""


def ancestry(thread: int) -> list[int]:
    """Return the thread's process, its parent, and so on up to the watcher, which is left out."""
    processes = []
    with contextlib.suppress(OSError):  # A parent has just ended.
        while thread not in (0, os.getpid()):
            lines = Path(f"/proc/{thread}/status").read_bytes().splitlines()
            status = dict(line.split(b":", 1) for line in lines)
            processes.append(int(status[b"Tgid"]))
            thread = int(status[b"PPid"])
    return processes


def program_of(process: int) -> str:
    """Return the name of a process, or of a thread."""
    return Path(f"/proc/{process}/comm").read_text(errors="replace").strip()


def worker_of(process: int) -> str:
    """Return the xdist worker that its environment named when it started."""
    with contextlib.suppress(OSError):
        for variable in Path(f"/proc/{process}/environ").read_bytes().split(b"\0"):
            if variable.startswith(b"PYTEST_XDIST_WORKER="):
                return os.fsdecode(variable.partition(b"=")[2])
    return ""
