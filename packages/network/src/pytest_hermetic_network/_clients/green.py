"""gevent and eventlet bring their own sockets and resolvers, which these probes see.

Their patching copies functions into `socket`, perhaps before pytest starts. So the rows name the
methods and inner functions that every copy goes through.
"""

import sys
from collections.abc import Iterator
from typing import Any

from pytest_hermetic import CallProbe, ResultProbe
from pytest_hermetic_network import _sockets as sockets
from pytest_hermetic_network._resolver import note_answer
from pytest_hermetic_network._traffic import Traffic

_GREENDNS = "eventlet.support.greendns"


def _by_name(resolver: object, hostname: object, *_: object, **__: object) -> Traffic | None:
    return sockets.look_up(hostname)


def _getaddrinfo(
    resolver: object, host: object, port: object, *rest: object, **given: object
) -> Traffic | None:
    return sockets.look_up(host, port, flags=rest[3] if len(rest) > 3 else given.get("flags"))


def _resolver(owner: str) -> Iterator[CallProbe]:
    yield CallProbe(f"{owner}.getaddrinfo", _getaddrinfo)
    yield CallProbe(f"{owner}.gethostbyname", _by_name)
    yield CallProbe(f"{owner}.gethostbyname_ex", _by_name)
    yield CallProbe(f"{owner}.gethostbyaddr", lambda _, host: sockets.look_up_name_of(host))
    yield CallProbe(f"{owner}.getnameinfo", lambda _, *args: sockets.look_up_address(*args))


def _note_answer(answer: Any, resolver: object, /, *args: object, **kwargs: object) -> None:
    note_answer(answer, *args, **kwargs)


def _note_pool_pair(_: object) -> None:
    pool = sys.modules["eventlet.tpool"]
    if pool._rsock is not None:
        sockets.pairs.update((pool._wsock, pool._rsock, pool._rsock.fd))


PROBES: tuple[CallProbe | ResultProbe, ...] = (
    *sockets.methods_of("gevent._socket3:socket"),
    *sockets.tls_methods_of("gevent.ssl:SSLSocket"),
    *sockets.pairs_made_by("gevent._socket3:socketpair"),
    *_resolver("gevent.resolver.thread:Resolver"),
    *_resolver("gevent.resolver:AbstractResolver"),
    ResultProbe("gevent.resolver:AbstractResolver.getaddrinfo", _note_answer),
    # eventlet's sockets wrap those of a private copy of the socket module.
    *sockets.methods_of("eventlet.greenio.base:_original_socket"),
    *sockets.tls_methods_of("eventlet.green.ssl:GreenSSLSocket"),
    CallProbe(f"{_GREENDNS}:resolve", lambda name, *_, **__: sockets.look_up(name)),
    CallProbe(f"{_GREENDNS}:resolve_cname", sockets.look_up),
    CallProbe(f"{_GREENDNS}:getnameinfo", sockets.look_up_address),
    ResultProbe(f"{_GREENDNS}:getaddrinfo", note_answer),
    ResultProbe("eventlet.tpool:setup", _note_pool_pair),
)
