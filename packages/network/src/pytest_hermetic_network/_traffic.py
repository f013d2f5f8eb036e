"""Every network probe reports `Traffic`: a verb, such as "connect to", and its endpoints."""

import contextlib
import socket
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pytest_hermetic import Action
from pytest_hermetic_network._hosts import is_socket_path, is_this_machine, text_of

CONNECT = "connect to"
LISTEN = "listen on"
LOOK_UP = "look up"
SEND = "send to"
USE = "use an open connection to"

INDEX = "its package index"
"""Stands for the host that an installer, such as pip, uses by default."""


class Endpoint(NamedTuple):
    host: str
    port: int

    @classmethod
    def of(cls, host: object, port: object = 0) -> "Endpoint":
        digits = text_of(port)
        return cls(text_of(host), int(digits) if digits.isdecimal() and len(digits) < 6 else 0)

    def __str__(self) -> str:
        if is_socket_path(self.host) or not self.port:
            return self.host or "a port"
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Traffic(Action):
    """A client may have several endpoints to try. The test must be allowed to reach them all."""

    is_datagram = False
    is_known_to_the_kernel = False
    """Whether the kernel's watcher needs no telling that it has been judged."""
    take_back_pass: Callable[[], object] | None = None
    _forbidden: Endpoint | None = None
    _proxy = ""

    def __init__(
        self,
        verb: str,
        endpoints: Sequence[Endpoint],
        *,
        ongoing: bool = False,
        new_socket: socket.socket | None = None,
        sends_nothing: bool = False,
    ) -> None:
        self.sends_nothing = sends_nothing
        self.verb = verb
        self.endpoints = endpoints
        self._socket = new_socket
        self.ongoing = ongoing or verb == USE
        self.repeat_key = verb, ongoing, sends_nothing, *endpoints
        if verb == CONNECT and endpoints and not sends_nothing:
            self.server = f"host={endpoints[0].host} port={endpoints[0].port}"

    def goes_to_a_proxy(self, endpoint: Endpoint, variables: str) -> None:
        self._forbidden = endpoint
        self._proxy = f", the proxy in {variables}"
        self.project_advice = (
            f"The proxy in {variables} counts as another host. To reach this machine or an "
            "allowed host without it, list that host in no_proxy."
        )

    @property
    def _shown(self) -> Endpoint:
        if self._forbidden is not None:
            return self._forbidden
        return min(self.endpoints, key=lambda endpoint: is_this_machine(endpoint.host))

    @property
    def host(self) -> str:
        return self._shown.host

    @property
    def port(self) -> int:
        return self._shown.port

    @property
    def is_one_system_call(self) -> bool:
        """If not, a client may make the connection later, in another thread or process."""
        return self._socket is not None or self.verb == SEND

    def abort(self) -> None:
        if self.take_back_pass is not None:
            self.take_back_pass()
        # Clients close a new socket after an OSError only, and a violation is not one.
        if self._socket is not None:
            with contextlib.suppress(OSError):
                self._socket.close()

    def __str__(self) -> str:
        return f"{self.verb} {self._shown}{self._proxy}"
