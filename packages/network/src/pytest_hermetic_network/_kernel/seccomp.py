"""This module has Linux stop each call that names an address, until the watcher answers it.

The manual pages seccomp(2) and seccomp_unotify(2) describe the filter and the listener.
"""

import contextlib
import ctypes
import errno
import fcntl
import json
import os
import struct
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

if sys.platform != "linux":
    raise ImportError("only Linux has seccomp")


class Machine(NamedTuple):
    """An architecture's own number, and those of its system calls."""

    architecture: int
    seccomp: int
    connect: int
    sendto: int
    sendmsg: int
    sendmmsg: int


MACHINES = {
    "x86_64": Machine(0xC000003E, 317, 42, 44, 46, 307),
    "aarch64": Machine(0xC00000B7, 277, 203, 206, 211, 269),
}
SET_PDEATHSIG = 1
SET_CHILD_SUBREAPER = 36
SET_NO_NEW_PRIVS = 38

WATCHER = 0x7FFFFF00
"""A `connect` on this descriptor is a message for the watcher. The address is its text."""
_ROOM_FOR_AN_ANSWER = 1 << 16
VERDICTS = ("allow", "report", "block")

_LOAD = 0x20
_JUMP_IF_EQUAL = 0x15
_RETURN = 0x06
_ALLOW = 0x7FFF0000
_NOTIFY = 0x7FC00000
_SET_MODE_FILTER = 1
_NEW_LISTENER = 8
_WAIT_KILLABLE = 32
_RECEIVE = 0xC0502100
_SEND = 0xC0182101
_SET_FLAGS = 0x40082104
_CONTINUE = 1
_WAKE_AT_ONCE = 1
_NOTIFICATION = struct.Struct("=QI4xi12x6Q")
_RESPONSE = struct.Struct("=QqiI")

_libc = ctypes.CDLL(None, use_errno=True)


def prctl(option: int, value: int) -> None:
    _libc.prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))


def install(machine: Machine) -> int:
    """Filter this thread and all that it goes on to start. Return the listener's descriptor."""
    # Each instruction has an operation, how many to skip if true and if false, and an operand.
    instructions = [
        (_LOAD, 0, 0, 4),  # the architecture
        (_JUMP_IF_EQUAL, 0, 7, machine.architecture),
        (_LOAD, 0, 0, 0),  # the call's number
        (_JUMP_IF_EQUAL, 6, 0, machine.connect),
        (_JUMP_IF_EQUAL, 5, 0, machine.sendmsg),
        (_JUMP_IF_EQUAL, 4, 0, machine.sendmmsg),
        (_JUMP_IF_EQUAL, 0, 2, machine.sendto),
        (_LOAD, 0, 0, 56),  # the length of its address, which a plain `send` leaves at 0
        (_JUMP_IF_EQUAL, 0, 1, 0),
        (_RETURN, 0, 0, _ALLOW),
        (_RETURN, 0, 0, _NOTIFY),
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *e) for e in instructions))
    program = struct.pack("HP", len(instructions), ctypes.addressof(code))
    prctl(SET_NO_NEW_PRIVS, 1)
    # From Linux 5.19, a signal need not break into a call that the watcher has taken up.
    for flags in (_NEW_LISTENER | _WAIT_KILLABLE, _NEW_LISTENER):
        listener: int = _libc.syscall(machine.seccomp, _SET_MODE_FILTER, flags, program)
        if listener >= 0:
            return listener
        if ctypes.get_errno() != errno.EINVAL:
            break
    raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


# Bound methods, so that a test's mock of `json.dumps` or `json.loads` sees no call.
_encode = json.JSONEncoder().encode
_decode = json.JSONDecoder().decode


def ask(name: str, *arguments: object) -> Any:
    """Call a method of the watcher's judge, from any thread or process below the watcher."""
    message = _encode([name, *arguments]).encode()
    buffer = ctypes.create_string_buffer(message, len(message) + _ROOM_FOR_AN_ANSWER)
    while (length := _libc.connect(WATCHER, buffer, len(message))) < 0:
        if ctypes.get_errno() != errno.EINTR:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return _decode(buffer.raw[:length].decode()) if length else None


class Slot(ctypes.Structure):
    """The verdict changes twice in each test, which is too often for a message.

    So a pytest process keeps it here, where the watcher reads it when it must.
    """

    _fields_ = (("verdict", ctypes.c_uint8), ("is_called_back", ctypes.c_bool))


def new_slot() -> Slot:
    """It is never freed, since the watcher writes to it for as long as the process lives."""
    _libc.calloc.restype = ctypes.POINTER(Slot)
    slot: Slot = _libc.calloc(1, ctypes.sizeof(Slot)).contents
    return slot


class Call(NamedTuple):
    """A system call that waits for the watcher's answer."""

    thread: int
    number: int
    arguments: list[int]


class Listener:
    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        with contextlib.suppress(OSError):  # It only saves time, and came with Linux 6.6.
            fcntl.ioctl(descriptor, _SET_FLAGS, _WAKE_AT_ONCE)

    def serve(self, decide: Callable[[Call], int | None]) -> None:
        """Answer one call. `decide` returns None to let it go ahead, or a result, or -errno."""
        try:
            data = fcntl.ioctl(self.descriptor, _RECEIVE, bytes(_NOTIFICATION.size))
        except (FileNotFoundError, InterruptedError):
            return  # A signal has ended the call meanwhile.
        call_id, thread, number, *arguments = _NOTIFICATION.unpack(data)
        result = decide(Call(thread, number, arguments))
        if result is None:
            response = _RESPONSE.pack(call_id, 0, 0, _CONTINUE)
        else:
            response = _RESPONSE.pack(call_id, max(result, 0), min(result, 0), 0)
        try:  # noqa: SIM105 (this is a hot path)
            fcntl.ioctl(self.descriptor, _SEND, response)
        except FileNotFoundError:
            pass  # The call has ended meanwhile.
