"""Linux's interface: seccomp(2) for the filter, and seccomp_unotify(2) for the watcher's side."""

import contextlib
import ctypes
import errno
import fcntl
import json
import os
import struct
import sys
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
SET_PDEATHSIG, SET_CHILD_SUBREAPER, SET_NO_NEW_PRIVS = 1, 36, 38

WATCHER = 0x7FFFFF00
"""A `connect` on this descriptor is a message for the watcher. The address is its text."""
_ROOM_FOR_AN_ANSWER = 1 << 16
VERDICTS = ("allow", "report", "block")

_LOAD, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x15, 0x06
_ALLOW, _NOTIFY = 0x7FFF0000, 0x7FC00000
_SET_MODE_FILTER, _NEW_LISTENER, _WAIT_KILLABLE = 1, 8, 32
_RECEIVE, _SEND, _SET_FLAGS = 0xC0502100, 0xC0182101, 0x40082104
_CONTINUE, _WAKE_AT_ONCE = 1, 1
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


class _Real:
    """Where `mock.patch` doesn't reach."""

    dumps, loads = json.JSONEncoder().encode, json.JSONDecoder().decode


def ask(name: str, *arguments: object) -> Any:
    """Call a method of the watcher's judge, from any thread or process below the watcher."""
    message = _Real.dumps([name, *arguments]).encode()
    buffer = ctypes.create_string_buffer(message, len(message) + _ROOM_FOR_AN_ANSWER)
    while (length := _libc.connect(WATCHER, buffer, len(message))) < 0:
        if ctypes.get_errno() != errno.EINTR:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return _Real.loads(buffer.raw[:length].decode()) if length else None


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

    id: int
    thread: int
    number: int
    arguments: list[int]


class Listener:
    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        with contextlib.suppress(OSError):  # It only saves time, and came with Linux 6.6.
            fcntl.ioctl(descriptor, _SET_FLAGS, _WAKE_AT_ONCE)

    def receive(self) -> Call | None:
        """Return None if a signal has ended the call meanwhile."""
        try:
            data = fcntl.ioctl(self.descriptor, _RECEIVE, bytes(_NOTIFICATION.size))
        except (FileNotFoundError, InterruptedError):
            return None
        call_id, thread, number, *arguments = _NOTIFICATION.unpack(data)
        return Call(call_id, thread, number, arguments)

    def answer(self, call: Call, result: int | None) -> None:
        """None lets the call go ahead. A negative result is an error's number."""
        if result is None:
            response = _RESPONSE.pack(call.id, 0, 0, _CONTINUE)
        else:
            response = _RESPONSE.pack(call.id, max(result, 0), min(result, 0), 0)
        try:  # noqa: SIM105 (this is a hot path)
            fcntl.ioctl(self.descriptor, _SEND, response)
        except FileNotFoundError:
            pass  # The call has ended meanwhile.
