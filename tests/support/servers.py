"""Servers that stand for a developer's own.

Under Wine, the tests borrow them from Linux. Run as a script, this file lends them to a command.
"""

import os
import secrets
import socket
import socketserver
import subprocess
import sys
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

import psycopg

from pytest_hermetic_workers._postgres.programs import Installation, verifier
from pytest_hermetic_workers._redis import programs as redis_programs
from pytest_hermetic_workers._servers import programs
from pytest_hermetic_workers._worker import owners, scratch

_LENDER = "HERMETIC_TESTS_LENDER"
_lenders_port = os.environ.get(_LENDER)


def postgres():
    return _borrowed("postgres") if _lenders_port else _postgres()


def redis():
    return _borrowed("redis") if _lenders_port else _redis()


@contextmanager
def _postgres():
    installation = Installation(programs.find()["postgres"], secrets.token_hex(16), {})
    directory = installation.make_directory()
    try:
        url = installation.start(directory)
        with psycopg.connect(url) as connection:  # This makes logging in quick.
            connection.execute(f"ALTER ROLE postgres PASSWORD '{verifier(installation.password)}'")
        yield url
    finally:
        scratch.remove(directory)
        installation.close()


@contextmanager
def _redis():
    directory = scratch.make(Path(tempfile.gettempdir()), owners.tag(), "suite")
    try:
        yield redis_programs.start(programs.find()["redis"], directory, "", {"databases": "16"})
    finally:
        scratch.remove(directory)


@contextmanager
def _borrowed(kind):
    with socket.create_connection(("127.0.0.1", int(_lenders_port))) as lender:
        lender.sendall(f"{kind}\n".encode())
        with lender.makefile() as answers:
            yield answers.readline().strip()


class _Loan(socketserver.StreamRequestHandler):
    """The server runs for as long as the connection lasts."""

    def handle(self):
        start = {b"postgres\n": _postgres, b"redis\n": _redis}[self.rfile.readline()]
        with start() as url:
            self.wfile.write(f"{url}\n".encode())
            self.rfile.read()


if __name__ == "__main__":
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Loan) as lender:
        threading.Thread(target=lender.serve_forever, daemon=True).start()
        os.environ[_LENDER] = str(lender.server_address[1])
        status = subprocess.call(sys.argv[1:])
        lender.shutdown()
    sys.exit(status)
