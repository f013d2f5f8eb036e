"""Asks the supervisor a question.

Any thread, fork or child may ask, in the midst of a test. So this uses nothing that a test can
patch, and makes a new connection each time.
"""

import sys
from _socket import SO_LINGER, SOL_SOCKET, socket
from json import dumps, loads
from struct import pack
from typing import Any

from pytest_hermetic_workers._errors import ServerError

__tracebackhide__ = True

# Without this, each closed connection would tie up a port for a minute.
_NO_LINGER = pack("HH" if sys.platform == "win32" else "ii", 1, 0)
_GONE = (
    "no run is under way, as under --help or in an exit handler, so this connection has no server "
    "to go to. Nothing was sent. Connect in a test or a fixture instead."
)


class SupervisorClient:
    def __init__(self, address: tuple[int, str] | None, worker: int) -> None:
        self.address = address
        self._worker = worker

    def ask(self, question: str, **details: object) -> Any:
        reply = self._exchange(self.address, question, details) if self.address else b""
        if not reply.endswith(b"\n"):
            raise ServerError(f"pytest-hermetic: {_GONE}")
        answer, problem = loads(reply)
        if problem:
            raise ServerError(problem)
        return answer

    def _exchange(self, address: tuple[int, str], question: str, details: object) -> bytes:
        port, key = address
        reply = b""
        sock = socket()
        try:
            sock.settimeout(None)
            sock.setsockopt(SOL_SOCKET, SO_LINGER, _NO_LINGER)
            sock.connect(("127.0.0.1", port))
            sock.sendall(dumps([key, self._worker, question, details]).encode() + b"\n")
            while not reply.endswith(b"\n") and (more := sock.recv(1 << 16)):
                reply += more
        except ConnectionError:
            return b""
        finally:
            sock.close()
        return reply
