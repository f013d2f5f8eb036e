"""The workers package may redirect a test's connection to a throwaway server of that worker's.

A blocker must judge where the connection really goes, so it asks `in_the_end`.
"""

import os
from collections.abc import Callable, Mapping
from typing import NamedTuple

LOOPBACK = "127.0.0.1"

Environ = Mapping[str, str]


class Destination(NamedTuple):
    """Where a connection asks to go, with the driver's defaults filled in."""

    kind: str
    """`postgres` or `redis`."""
    servers: tuple[tuple[str, int], ...]
    """Each host and port that it may try.

    A host is a name, an IP address or a socket's path. An empty host means libpq's default.
    """
    database: str
    user: str = ""
    options: str = ""
    application: str = ""
    written: str = ""
    """The address as it was given, which may hold a password."""


Reader = Callable[[Environ], Destination | None]
_redirects: dict[str, Callable[[Reader], Destination | None]] = {}


def redirecting(kind: str, redirect: Callable[[Reader], Destination | None]) -> None:
    """Say where the connections of a kind really go, so that a blocker judges that."""
    _redirects[kind] = redirect


def in_the_end(kind: str, read: Reader) -> Destination | None:
    """Return where a connection will go, given how to read its destination."""
    redirect = _redirects.get(kind)
    return redirect(read) if redirect else read(os.environ)
