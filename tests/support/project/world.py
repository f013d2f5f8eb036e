"""A server and a folder for the cases to aim at. Whatever reaches them is an effect."""

import contextlib
import socket
import tempfile
import threading
from pathlib import Path

from platforms import link

_REPLY = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\nConnection: close\r\n\r\nok"
_folder = tempfile.TemporaryDirectory()

DIR = Path(_folder.name).resolve()
NOTE = DIR / "note.txt"
NOTE.write_text("a,b\n1,2\n")
link(DIR / "link", NOTE)
for _number in range(10):
    (DIR / f"file{_number}").write_text("x")
    (DIR / f"folder{_number}").mkdir()


class Server:
    """Gives each connection a short HTTP reply."""

    def __init__(self, address=("127.0.0.1", 0), family=socket.AF_INET):
        self._listener = socket.create_server(address, family=family)
        self.address = self._listener.getsockname()
        self.hits = 0
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        while True:
            client, _ = self._listener.accept()
            self.hits += 1
            with client, contextlib.suppress(OSError):
                client.settimeout(0.05)
                with contextlib.suppress(TimeoutError):
                    client.recv(65536)
                client.sendall(_REPLY)


def _files():
    stats = {path: path.lstat() for path in DIR.rglob("*")}
    return {(path.name, s.st_mode, s.st_size, s.st_mtime_ns) for path, s in stats.items()}


UNIX = str(DIR / "socket")
servers = [Server()]
if hasattr(socket, "AF_UNIX"):
    servers.append(Server(UNIX, socket.AF_UNIX))
ADDRESS = servers[0].address
PORT = ADDRESS[1]
URL = f"http://127.0.0.1:{PORT}/"
_before = _files()


def effects():
    return [*(each.address for each in servers if each.hits), *(_files() ^ _before)]


def dial():
    socket.create_connection(ADDRESS).close()
