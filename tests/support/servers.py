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
from contextlib import contextmanager, suppress
from pathlib import Path

import psycopg

from pytest_hermetic_workers._postgres.programs import Installation, verifier
from pytest_hermetic_workers._redis import programs as redis_programs
from pytest_hermetic_workers._servers import programs
from pytest_hermetic_workers._worker import owners, scratch

_LENDER = "SERVER_LENDER_PORT"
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
        order = self.rfile.readline().decode().strip()
        if order in ("postgres", "redis"):
            with _postgres() if order == "postgres" else _redis() as url:
                self.wfile.write(f"{url}\n".encode())
                self._wait_for_the_end()
        else:
            self._run_redis_in(order)

    def _run_redis_in(self, windows_path):
        drive, *names = windows_path.split("\\")
        folder = Path(os.environ["WINEPREFIX"], "dosdevices", drive.lower(), *names)
        command = [programs.find()["redis"][0], "redis.conf"]
        with (folder / "log").open("ab") as log:
            server = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
        threading.Thread(target=self._wait_for_the_end, args=[server.kill], daemon=True).start()
        server.wait()
        with suppress(OSError):
            self.connection.shutdown(socket.SHUT_RDWR)

    def _wait_for_the_end(self, then=int):
        with suppress(OSError):
            self.connection.recv(1)
        then()


if __name__ == "__main__":
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Loan) as lender:
        threading.Thread(target=lender.serve_forever, daemon=True).start()
        os.environ[_LENDER] = str(lender.server_address[1])
        status = subprocess.call(sys.argv[1:])
        lender.shutdown()
    sys.exit(status)
