"""Each driver is described by rows: a `Connector` for connecting, and a `Sender` for sending.

A row's functions take the arguments of the driver's call as a tuple and a dictionary.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pytest_hermetic_drivers._destination import Destination, Environ

Args = tuple[Any, ...]
Keywords = dict[str, Any]
Function = Callable[..., Any]


class Route(NamedTuple):
    """What to change about a connection. By default, nothing."""

    port: int = 0
    """The port of a server on loopback, without TLS, that takes the place of the one asked for."""
    password: str = ""
    """The password of that server."""
    database: str = ""
    read_only: bool = False
    environ: Environ | None = None
    """The variables to take libpq's defaults from, in place of this process's own."""


class Connector(NamedTuple):
    """A function through which a driver makes its connections."""

    library: str
    target: str
    read: Callable[[Args, Keywords, Environ], Destination | None]
    follow: Callable[[Function, Args, Keywords, Destination, Route], Any]
    """Makes the driver's call, which is its first argument, with the route's changes."""
    in_c: bool = False
    """Whether it goes around Python's sockets."""
    views: tuple[tuple[str, Callable[[Any], object]], ...] = ()
    """Attributes that `follow` changes, each with how to get what it would have been, or None."""


class Sender(NamedTuple):
    """A function through which a driver sends its statements or commands."""

    target: str
    read: Callable[[Args, Keywords], tuple[Destination, Sequence[bytes]] | None]
    """Returns the connection's server, and what is sent. It may return None to skip a call."""
