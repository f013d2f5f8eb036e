"""Starting a throwaway Redis on loopback."""

import socket
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pytest_hermetic_workers._servers.programs import START_TIMEOUT, failed, missing
from pytest_hermetic_workers._worker.ports import pool


def start(programs: Sequence[str], directory: Path, password: str, databases: int = 256) -> str:
    if not programs:
        raise missing("valkey-server or redis-server")
    port = pool.take()
    settings = {"bind": "127.0.0.1", "port": port, "databases": databases, "save": ""}
    # In a file, since anyone can read a command line.
    lines = (f'{name} "{value}"\n' for name, value in {**settings, "requirepass": password}.items())
    (directory / "redis.conf").write_text("".join(lines), encoding="ascii")
    with (directory / "log").open("ab") as log:
        server = subprocess.Popen(
            [programs[0], "redis.conf"],
            cwd=directory,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
    (directory / "redis.pid").write_text(str(server.pid), encoding="ascii")
    deadline = time.monotonic() + START_TIMEOUT
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
            server.returncode = 0  # It is stopped through its directory; Popen would warn of that.
            return f"redis://{f':{password}@' * bool(password)}127.0.0.1:{port}"
        time.sleep(0.005)
    raise failed(programs[0], directory)
