"""A killed run leaves things behind. Each has its owner's tag, which tells if that is dead."""

import hashlib
import os
import socket
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

TAG = r"[0-9a-f]{10}-\d+"
_ABANDONED_AFTER = 24 * 60 * 60


def tag() -> str:
    return f"{_machine()}-{os.getpid()}"


def is_dead(owner: str, age: float) -> bool:
    """Another machine's processes cannot be seen, so there only the age in seconds tells."""
    machine, _, pid = owner.partition("-")
    if machine != _machine():
        return age > _ABANDONED_AFTER
    return not is_running(int(pid))


def is_running(pid: int) -> bool:
    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


@cache
def _machine() -> str:
    """Name the space in which a process id means something: containers may share a host name."""
    facts = [socket.gethostname()]
    with suppress(OSError):
        facts.append(os.readlink("/proc/self/ns/pid"))
        facts.append(Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii"))
    return hashlib.sha256("\n".join(facts).encode()).hexdigest()[:10]
