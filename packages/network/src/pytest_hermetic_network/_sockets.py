"""These probes see Python's own sockets and name look-ups, and turn each call into `Traffic`."""

import _socket
import functools
import socket
import weakref
from collections.abc import Iterator
from typing import Any

from pytest_hermetic import AuditProbe, CallProbe, ResultProbe
from pytest_hermetic_network._hosts import is_socket_path, parsed, text_of
from pytest_hermetic_network._resolver import note_answer
from pytest_hermetic_network._traffic import CONNECT, LISTEN, LOOK_UP, SEND, USE, Endpoint, Traffic

_UNIX = getattr(socket, "AF_UNIX", None)
_INTERNET = (socket.AF_INET, socket.AF_INET6)
_KERNEL = {getattr(socket, name, None) for name in ("AF_NETLINK", "AF_ALG", "AF_ROUTE")}

_Socket = _socket.socket
_family = vars(_Socket)["family"].__get__
_type = vars(_Socket)["type"].__get__

pairs: weakref.WeakSet[socket.socket] = weakref.WeakSet()
"""Loopback sockets that stand in for a socket pair."""


def endpoint(family: int, address: Any) -> Endpoint | None:
    if family in _INTERNET:
        fits = isinstance(address, tuple) and len(address) > 1
        return Endpoint.of(*address[:2]) if fits and isinstance(address[1], int) else None
    if family in _KERNEL or not address:
        return None
    text = text_of(address)
    if family == _UNIX and not is_socket_path(text):
        text = f"./{text}"
    return Endpoint(text, 0)


def look_up(host: object, port: object = 0, *_: object, flags: object = 0) -> Traffic | None:
    where = Endpoint.of(host, port)
    numeric_only = isinstance(flags, int) and flags & socket.AI_NUMERICHOST
    if numeric_only or not where.host or is_numeric(where):
        return None
    return Traffic(LOOK_UP, [where])


def look_up_address(sockaddr: Any, flags: object = 0) -> Traffic | None:
    numeric_only = isinstance(flags, int) and flags & socket.NI_NUMERICHOST
    where = None if numeric_only else endpoint(socket.AF_INET, sockaddr)
    return where and Traffic(LOOK_UP, [where])


def look_up_name_of(host: object) -> Traffic:
    return Traffic(LOOK_UP, [Endpoint.of(host)])


def use(sock: Any, *_: object, **__: object) -> Traffic | None:
    """Any traffic on a socket that is connected or listening already."""
    if pairs and type(sock).__hash__ is not None and sock in pairs:
        return None
    try:
        # The two ends of a socket pair have no names.
        address = sock.getpeername() or sock.getsockname()
    except OSError:
        return receive(sock) if sock.type != socket.SOCK_STREAM else None
    # As plain numbers: Python's own properties make enums of them each time.
    if isinstance(sock, _Socket):
        return _use_of(_family(sock), _type(sock), address)
    return _use_of(sock.family, sock.type, address)


@functools.lru_cache(256)
def _use_of(family: int, kind: int, address: object) -> Traffic | None:
    where = endpoint(family, address)
    if where is None:
        return None
    traffic = Traffic(USE, [where])
    traffic.is_datagram = kind == socket.SOCK_DGRAM
    return traffic


def _own_address(sock: Any) -> Endpoint | None:
    try:
        return endpoint(sock.family, sock.getsockname())
    except OSError:
        return None


def receive(sock: Any) -> Traffic | None:
    where = _own_address(sock)
    if where is None or not (where.port or sock.family == _UNIX):
        return None
    return Traffic(LISTEN, [where], ongoing=True)


def connect(sock: Any, address: object) -> Traffic | None:
    where = endpoint(sock.family, address)
    # No probe sees what a bare socket of the C class goes on to send.
    is_udp = sock.type == socket.SOCK_DGRAM and type(sock).__module__ != "_socket"
    if where is None:
        return None
    return Traffic(CONNECT, [where], new_socket=sock, sends_nothing=is_udp and is_numeric(where))


def is_numeric(where: Endpoint) -> bool:
    return not isinstance(parsed(where.host), str)


def _bind(sock: Any, address: object) -> Traffic | None:
    where = endpoint(sock.family, address)
    if where and sock.family in _INTERNET and sock.type == socket.SOCK_STREAM and not where.port:
        return look_up(where.host)  # any free port: this matters once it listens or connects
    return where and Traffic(LISTEN, [where], new_socket=sock)


def _listen(sock: Any, *_: object) -> Traffic | None:
    where = _own_address(sock)
    return where and Traffic(LISTEN, [where], ongoing=True, new_socket=sock)


def send_to(sock: Any, address: object) -> Traffic | None:
    if address is None:
        return use(sock)
    where = endpoint(sock.family, address)
    return where and Traffic(SEND, [where])


def getaddrinfo(
    host: object,
    port: object,
    family: object = 0,
    type: object = 0,
    proto: object = 0,
    flags: object = 0,
) -> Traffic | None:
    return look_up(host, port, flags=flags)


def _sendmsg(sock: Any, buffers: object, *rest: object) -> Traffic | None:
    return send_to(sock, rest[2] if len(rest) > 2 else None)


_USES = "send sendall sendfile recv recv_into recvfrom recvfrom_into recvmsg recvmsg_into"


def methods_of(owner: str) -> Iterator[CallProbe]:
    """Probe a socket class. eventlet's, which may stand in for Python's, lacks some methods."""
    yield CallProbe(f"{owner}.connect", connect)
    yield CallProbe(f"{owner}.connect_ex", connect)
    yield CallProbe(f"{owner}.bind", _bind, optional=True)
    yield CallProbe(
        f"{owner}.sendto", lambda sock, data, first, *more: send_to(sock, (first, *more)[-1])
    )
    yield CallProbe(f"{owner}.sendmsg", _sendmsg, optional=True)
    yield CallProbe(f"{owner}.listen", _listen, optional=True)
    yield CallProbe(f"{owner}.accept", receive)
    yield from (CallProbe(f"{owner}.{name}", use, optional=True) for name in _USES.split())


def tls_methods_of(owner: str) -> Iterator[CallProbe]:
    return (CallProbe(f"{owner}.{name}", use) for name in ("read", "write", "send"))


def pairs_made_by(target: str) -> Iterator[ResultProbe]:
    """Windows has no socket pairs, so such a function connects two sockets over loopback."""

    def note(pair: tuple[Any, Any], *_: object, **__: object) -> None:
        for end in pair:
            while end is not None:
                pairs.add(end)
                end = getattr(end, "fd", None)  # An eventlet socket wraps another.

    if not hasattr(_socket, "socketpair"):
        yield ResultProbe(target, note)


PROBES: tuple[AuditProbe | CallProbe | ResultProbe, ...] = (
    # Python resolves a name before it raises the audit event, so the wrappers must come first.
    # The events remain for sockets of the C class, and for when a wrapper has been replaced.
    *methods_of("socket:socket"),
    *tls_methods_of("ssl:SSLSocket"),
    AuditProbe("socket.connect", connect),
    AuditProbe("socket.bind", _bind),
    AuditProbe("socket.sendto", send_to),
    AuditProbe("socket.sendmsg", send_to),
    # The events leave out the flags, which can forbid a look-up.
    CallProbe("_socket:getaddrinfo", getaddrinfo),
    CallProbe("socket:getnameinfo", look_up_address),
    # A run in which no test has a size has no audit hook.
    CallProbe("_socket:gethostbyname", look_up),
    CallProbe("_socket:gethostbyname_ex", look_up),
    CallProbe("_socket:gethostbyaddr", look_up_name_of),
    ResultProbe("_socket:getaddrinfo", note_answer),
    AuditProbe("socket.getaddrinfo", look_up),
    AuditProbe("socket.getnameinfo", look_up_address),
    AuditProbe("socket.gethostbyname", look_up),
    AuditProbe("socket.gethostbyaddr", look_up_name_of),
    *pairs_made_by("socket:socketpair"),
)
