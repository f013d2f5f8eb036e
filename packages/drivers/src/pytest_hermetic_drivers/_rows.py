"""The two kinds of row. Each function takes the target's arguments as a tuple and a dictionary."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pytest_hermetic_drivers._destination import Destination, Environ, Route

Args = tuple[Any, ...]
Keywords = dict[str, Any]
Function = Callable[..., Any]


class Connector(NamedTuple):
    """A function through which a driver makes its connections."""

    library: str
    target: str
    read: Callable[[Args, Keywords, Environ], Destination | None]
    follow: Callable[[Function, Args, Keywords, Destination, Route], Any]
    """Makes the call, which it is given first, by the route."""
    in_c: bool = False
    """Whether it goes around Python's sockets."""
    views: tuple[tuple[str, Callable[[Any], object]], ...] = ()
    """Attributes that `follow` changes, each with how to get what it would have been, or None."""


class Sender(NamedTuple):
    """A function through which a driver sends its statements or commands."""

    target: str
    read: Callable[[Args, Keywords], tuple[Destination, Sequence[bytes]] | None]
    """Returns the connection's server, and what is sent. It may pass over what is of no note."""
