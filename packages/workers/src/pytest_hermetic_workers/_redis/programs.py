"""Starts a throwaway Redis on loopback, and reads the settings that it begins with."""

import os
import socket
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from pytest_hermetic_workers._connections import commands
from pytest_hermetic_workers._servers.programs import START_TIMEOUT, failed, missing
from pytest_hermetic_workers._worker.ports import pool

_EMPTY = '""'


def start(programs: Sequence[str], directory: Path, password: str, options: dict[str, str]) -> str:
    """Each option's value is written as in redis.conf."""
    if not programs:
        # This package's `servers` extra installs a Redis, but not on Windows.
        raise missing("valkey-server or redis-server", is_in_the_extra=os.name != "nt")
    port = int(options.get("port") or pool.take())
    settings = {"bind": "127.0.0.1", "port": str(port), "databases": "256", "save": ""}
    # In a file, since anyone can read a command line.
    settings |= options | {"requirepass": password}
    lines = (f"{name} {value or _EMPTY}\n" for name, value in settings.items())
    (directory / "redis.conf").write_text("".join(lines), encoding="utf-8")
    with (directory / "log").open("ab") as log:
        server = subprocess.Popen(
            [programs[0], "redis.conf"],
            cwd=directory,
            env={**os.environ, "LC_ALL": "C"},  # It does not start if the locale is missing.
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
    (directory / "redis.pid").write_text(str(server.pid), encoding="ascii")
    deadline = time.monotonic() + START_TIMEOUT
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
            # The server is stopped later, by its pid file. Without a return code, Popen would warn
            # that a process was left running.
            server.returncode = 0
            login = f":{password}@" if password else ""
            return f"redis://{login}127.0.0.1:{port}"
        time.sleep(0.005)
    raise failed(programs[0], directory)


def settings_at(url: str) -> dict[str, str]:
    """Ask without a driver, which the project may lack."""
    address = urlsplit(url)
    with socket.create_connection((address.hostname, address.port)) as connection:
        connection.sendall(f"AUTH {address.password}\r\nCONFIG GET *\r\nQUIT\r\n".encode())
        with connection.makefile("rb") as replies:
            words = [word.decode() for word in commands.unpack(replies.read())[1]]
    return dict(zip(words[::2], words[1::2], strict=False))
