"""uvloop opens its sockets through libuv. So these probes watch its loop and its transports."""

import socket
from collections.abc import Callable
from typing import Any

from pytest_hermetic import CallProbe
from pytest_hermetic_network import _sockets as sockets
from pytest_hermetic_network._hosts import text_of
from pytest_hermetic_network._traffic import CONNECT, LISTEN, SEND, Endpoint, Traffic

Reader = Callable[..., Traffic | None]


def _opens(verb: str) -> Reader:
    def read(
        loop: object, protocol_factory: object, host: Any = None, port: object = None, **given: Any
    ) -> Traffic | None:
        sock = given.get("sock")
        if sock is not None:
            own = sockets.endpoint(sock.family, sock.getsockname()) if verb == LISTEN else None
            return Traffic(LISTEN, [own], ongoing=True) if own else None
        if host is None and port is None:
            return None
        hosts = host if isinstance(host, list | tuple) and host else [host]
        return Traffic(verb, [Endpoint.of(each, port) for each in hosts])

    return read


def _opens_unix(verb: str) -> Reader:
    def read(
        loop: object, protocol_factory: object, path: object = None, **given: Any
    ) -> Traffic | None:
        where = sockets.endpoint(getattr(socket, "AF_UNIX", -1), text_of(path))
        return Traffic(verb, [where]) if where else _opens(verb)(loop, protocol_factory, **given)

    return read


def _datagram_endpoint(
    loop: object,
    protocol_factory: object,
    local_addr: Any = None,
    remote_addr: Any = None,
    **_: Any,
) -> Traffic | None:
    to = _to(CONNECT, remote_addr)
    if to is None:
        return _to(LISTEN, local_addr)
    return Traffic(CONNECT, to.endpoints, sends_nothing=sockets.is_numeric(to.endpoints[0]))


def _to(verb: str, address: object) -> Traffic | None:
    family = socket.AF_INET if isinstance(address, tuple) else getattr(socket, "AF_UNIX", -1)
    where = sockets.endpoint(family, address)
    return where and Traffic(verb, [where])


def _write(transport: Any, data: object, addr: object = None) -> Traffic | None:
    if addr is not None:
        return _to(SEND, addr)
    sock = None if transport.is_closing() else transport.get_extra_info("socket")
    return sock and sockets.use(sock)


PROBES = (
    CallProbe("uvloop:Loop.create_connection", _opens(CONNECT)),
    CallProbe("uvloop:Loop.create_server", _opens(LISTEN)),
    CallProbe("uvloop:Loop.create_unix_connection", _opens_unix(CONNECT)),
    CallProbe("uvloop:Loop.create_unix_server", _opens_unix(LISTEN)),
    CallProbe("uvloop:Loop.create_datagram_endpoint", _datagram_endpoint),
    CallProbe("uvloop:Loop.sock_connect", lambda loop, sock, address: _to(CONNECT, address)),
    CallProbe(
        "uvloop:Loop.getaddrinfo",
        lambda loop, host, port, *, flags=0, **_: sockets.look_up(host, port, flags=flags),
    ),
    CallProbe(
        "uvloop:Loop.getnameinfo",
        lambda loop, sockaddr, flags=0: sockets.look_up_address(sockaddr, flags),
    ),
    CallProbe("uvloop.loop:UVStream.write", _write),
    CallProbe("uvloop.loop:UVStream.writelines", _write),
    CallProbe("uvloop.loop:UDPTransport.sendto", _write),
)
