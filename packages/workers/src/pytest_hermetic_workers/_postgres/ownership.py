"""The proof that a schema or a database may be dropped.

A comment says that this plugin made it, and in which process. An advisory lock says that it is in
use, but a server may end the connection that holds one. So nothing is reclaimed unless the lock is
free and that process is dead as well.
"""

import re
import time
import zlib

from pytest_hermetic_workers._worker import owners

_MARK = "Made by pytest-hermetic, which will drop it: "
LOCK_SPACE = 0x48524D54


def mark(name: str) -> str:
    """Return the comment. It has the name, so a schema that the user renames is never dropped."""
    return f"{_MARK}{name} ({owners.tag()} at {time.time():.0f})"


def is_abandoned(name: str, comment: str | None) -> bool:
    """Whether it is marked, and not by another process that may still be using it."""
    # The first releases named no process.
    pattern = rf"{re.escape(_MARK + name)}(?: \(({owners.TAG}) at (\d+)\))?"
    found = re.fullmatch(pattern, comment or "")
    if found is None:
        return False
    owner, made = found.groups()
    return owner in (None, owners.tag()) or owners.is_dead(owner, time.time() - int(made))


def lock_number(name: str) -> int:
    return zlib.crc32(name.encode()) >> 1 or 1


def lock_key(name: str) -> str:
    return f"{LOCK_SPACE}, {lock_number(name)}"
