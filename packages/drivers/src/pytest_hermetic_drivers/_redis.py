"""These rows read where redis-py, or its fork valkey-py, connects, and can redirect it."""

import socket
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any

from pytest_hermetic_drivers._destination import LOOPBACK, Destination, Environ
from pytest_hermetic_drivers._rows import Args, Connector, Function, Keywords, Route, Sender
from pytest_hermetic_drivers._strings import REDIS_PORT, number_in

_LIBRARIES = ("redis", "valkey")
_ATTRIBUTES = ("host", "port", "path", "db", "application_name")


def redis_destination(library: str, given: Any, connection_class: object) -> Destination | None:
    """Read a client's arguments, or a connection. A fake, with its own `_connect`, has none."""
    if connection_class is not None:
        module = getattr(getattr(connection_class, "_connect", None), "__module__", None)
        if not isinstance(module, str) or module.partition(".")[0] != library:
            return None
    if not isinstance(given, Mapping):
        given = {name: getattr(given, name, None) for name in _ATTRIBUTES}
    host = str(given.get("host") or "localhost")
    number = given.get("db") or 0
    path = given.get("path") or given.get("unix_socket_path")
    if path:
        server = (str(path), 0)
        written = f"{library}://?host={path}"
    else:
        port = REDIS_PORT if given.get("port") is None else number_in(given["port"])
        server = host, port
        shown = f"[{host}]" if ":" in host and not host.startswith("[") else host
        written = f"{library}://{shown}:{port}" + (f"/{number}" if number else "")
    name = number.decode() if isinstance(number, bytes) else str(number)
    name = str(int(name)) if name.isdecimal() else name
    application = given.get("application_name") or ""
    return Destination("redis", (server,), name, application=application, written=written)


def _read(library: str, args: Args, given: Keywords, environ: Environ) -> Destination | None:
    # Not judged by its class: a subclass with its own `_connect` has called the real one.
    return redis_destination(library, args[0], None)


def _log_in(library: str, connection: Any, route: Route) -> None:
    """Use the route's password. The client still shows its own `host`, `port` and `password`."""
    credentials = sys.modules.get(f"{library}.credentials")
    if credentials:
        provider = credentials.UsernamePasswordCredentialProvider(None, route.password)
        connection.credential_provider = provider
    else:  # before redis-py 4.4
        connection.username = None
        connection.password = route.password


def _follow(
    library: str, call: Function, args: Args, given: Keywords, _: Destination, route: Route
) -> Any:
    if not route.port:
        return call(*args, **given)
    _log_in(library, args[0], route)
    sock = socket.create_connection((LOOPBACK, route.port))
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    sock.settimeout(args[0].socket_timeout)
    return sock


async def _follow_async(
    library: str, call: Function, args: Args, given: Keywords, _: Destination, route: Route
) -> Any:
    if not route.port:
        return await call(*args, **given)
    _log_in(library, args[0], route)
    streams = await sys.modules["asyncio"].open_connection(LOOPBACK, route.port)
    args[0]._reader, args[0]._writer = streams
    return None


def redis_connectors() -> list[Connector]:
    """Return a row for each function that opens a socket to Redis."""
    plain = ("Connection", "UnixDomainSocketConnection")
    return [
        Connector(
            library,
            f"{library}{flavour}.connection:{owner}._connect",
            partial(_read, library),
            partial(follow, library),
        )
        for library in _LIBRARIES
        for flavour, follow, owners in (
            ("", _follow, (*plain, "SSLConnection")),
            (".asyncio", _follow_async, plain),  # Its SSLConnection inherits `_connect`.
        )
        for owner in owners
    ]


def _packed(library: str, args: Args, given: Keywords) -> tuple[Destination, list[bytes]] | None:
    destination = redis_destination(library, args[0], args[0])
    if destination is None:
        return None
    command = args[1] if len(args) > 1 else given["command"]
    pieces = [command] if isinstance(command, str | bytes) else command
    return destination, [each.encode() if isinstance(each, str) else each for each in pieces]


def redis_senders() -> list[Sender]:
    """Return a row for each function that sends commands, which it reads in their packed form."""
    return [
        Sender(
            f"{library}{flavour}.connection:AbstractConnection.send_packed_command",
            partial(_packed, library),
        )
        for library in _LIBRARIES
        for flavour in ("", ".asyncio")
    ]
