"""Listens on the ports that PGPORT and the URL variables name, and passes the bytes on.

A throwaway server starts only when it is needed. The plugin sees a Python driver connect, but not
a program such as psql. So that goes to a relay, which starts the server and makes the database.
"""

import socket
import struct
import threading
from collections.abc import Callable
from contextlib import suppress

from pytest_hermetic_workers._errors import ServerError

Provide = Callable[[str, str], int]
"""Takes a database and a user, and returns the port of the server, once both are there."""

_ASKS_FOR_ENCRYPTION = (80877103, 80877104)
_LONGEST_START = 10000


def serve(handle: Callable[[socket.socket], None]) -> socket.socket:
    """Listen on loopback, with a thread for each connection, until `close`."""
    listener = socket.create_server(("127.0.0.1", 0), backlog=socket.SOMAXCONN)

    def one(connection: socket.socket) -> None:
        with connection, suppress(OSError, ValueError, TypeError, struct.error):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            handle(connection)

    def accept() -> None:
        while listener.fileno() >= 0:
            with suppress(OSError):
                threading.Thread(target=one, args=listener.accept()[:1], daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    return listener


def close(listener: socket.socket) -> None:
    with listener, suppress(OSError):
        listener.shutdown(socket.SHUT_RDWR)


def to_postgres(provide: Provide, client: socket.socket) -> None:
    """The first message, after any that ask for encryption, names the database and the user."""
    while True:
        head = client.recv(8, socket.MSG_WAITALL)
        length, code = struct.unpack("!II", head)
        if code not in _ASKS_FOR_ENCRYPTION:
            break
        client.sendall(b"N")
    if not 8 < length < _LONGEST_START:
        return
    body = client.recv(length - 8, socket.MSG_WAITALL)
    words = body.decode(errors="replace").split("\0")
    given = dict(zip(words[::2], words[1::2], strict=False))
    try:
        port = provide(given.get("database") or given.get("user", ""), given.get("user", ""))
        _join(client, port, head + body)
    except ServerError as error:
        fields = f"SFATAL\0C57P03\0M{error}\0\0".encode()
        client.sendall(b"E" + struct.pack("!I", len(fields) + 4) + fields)


def to_redis(provide: Provide, client: socket.socket) -> None:
    try:
        _join(client, provide("", ""), b"")
    except ServerError as error:
        client.sendall(f"-ERR {' '.join(str(error).split())}\r\n".encode())


def _join(client: socket.socket, port: int, first: bytes) -> None:
    with socket.create_connection(("127.0.0.1", port)) as server:
        server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        server.sendall(first)
        threading.Thread(target=_copy, args=(client, server), daemon=True).start()
        _copy(server, client)


def _copy(source: socket.socket, target: socket.socket) -> None:
    with suppress(OSError):
        while data := source.recv(1 << 16):
            target.sendall(data)
    with suppress(OSError):
        target.shutdown(socket.SHUT_WR)
