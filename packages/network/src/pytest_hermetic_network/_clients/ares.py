"""c-ares looks names up in C. These probes see it through pycares, and so through aiodns."""

from typing import Any

from pytest_hermetic import CallProbe
from pytest_hermetic_network._addresses import host_and_port
from pytest_hermetic_network._hosts import is_this_machine, parsed, text_of
from pytest_hermetic_network._traffic import LOOK_UP, SEND, Endpoint, Traffic

_DNS_PORT = 53
_NI_NUMERICHOST = 2


def _servers(channel: Any) -> list[Endpoint]:
    return [host_and_port(text_of(each), _DNS_PORT) for each in channel.servers]


def _look_up(channel: Any, name: object) -> Traffic:
    # A local server on port 53 forwards the query. One on any other port is the suite's own.
    servers = _servers(channel)
    if servers and all(is_this_machine(host) and port != _DNS_PORT for host, port in servers):
        return Traffic(SEND, servers)
    return Traffic(LOOK_UP, [Endpoint.of(name)])


def _query(channel: Any, name: object, *_: object, **__: object) -> Traffic:
    """A query skips the hosts file, so even one about this machine goes to the name server."""
    servers = _servers(channel)
    if servers and is_this_machine(text_of(name)):
        return Traffic(SEND, servers)
    return _look_up(channel, name)


def _forward(channel: Any, host: object = None, *_: object, **given: object) -> Traffic | None:
    name = text_of(given.get("name", host))
    return _look_up(channel, name) if isinstance(parsed(name), str) else None


def _name_info(channel: Any, address: Any, flags: int, *_: object, **__: object) -> Traffic | None:
    return None if flags & _NI_NUMERICHOST else _look_up(channel, address[0])


PROBES = (
    CallProbe("pycares:Channel.query", _query),
    CallProbe("pycares:Channel.search", _query),
    CallProbe("pycares:Channel.getaddrinfo", _forward),
    CallProbe("pycares:Channel.gethostbyname", _forward, optional=True),  # gone in pycares 5
    CallProbe("pycares:Channel.gethostbyaddr", lambda self, addr, *_, **__: _look_up(self, addr)),
    CallProbe("pycares:Channel.getnameinfo", _name_info),
)
