"""On Windows, asyncio calls none of a socket's methods. So these probes watch its proactor."""

import socket

from pytest_hermetic import CallProbe
from pytest_hermetic_network import _sockets as sockets
from pytest_hermetic_network._rows import calls
from pytest_hermetic_network._traffic import Traffic

_PROACTOR = "asyncio.windows_events:IocpProactor"


def _use(proactor: object, conn: object, *_: object, **__: object) -> Traffic | None:
    return sockets.use(conn) if isinstance(conn, socket.socket) else None  # it may be a pipe


def _send_to(
    proactor: object, conn: object, buf: object, flags: object = 0, addr: object = None
) -> Traffic | None:
    return sockets.send_to(conn, addr)


PROBES = (
    CallProbe(f"{_PROACTOR}.connect", lambda _, conn, address: sockets.connect(conn, address)),
    CallProbe(f"{_PROACTOR}.accept", lambda _, listener: sockets.receive(listener)),
    CallProbe(f"{_PROACTOR}.sendto", _send_to),
    *calls(f"{_PROACTOR}.", "send sendfile recv recv_into recvfrom recvfrom_into", _use),
)
