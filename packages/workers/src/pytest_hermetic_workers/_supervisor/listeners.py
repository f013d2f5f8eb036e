"""Tells who has started the server at an address: this "run", some "other" party, or "nobody".

The tests may use a server that the run has started, but any other may hold the developer's data.
"""

import errno
import ipaddress
import os
import socket
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal

import psutil

from pytest_hermetic_workers._servers.lease import TIMEOUT
from pytest_hermetic_workers._worker.policy import USUAL_PORTS

StartedBy = Literal["run", "nobody", "other"]

_USUAL_FOLDERS = ("/run", "/var/run", "/run/postgresql", "/run/redis", "/tmp")


class Listeners:
    def __init__(self, owner: int) -> None:
        self._owner = psutil.Process(owner)
        self._before = _all_addresses()
        self._known: set[int] = set()

    def owner(self, kind: str, host: str, port: int) -> StartedBy:
        if host.startswith("/"):
            return self._of_socket(f"{host}/.s.PGSQL.{port}" if kind == "postgres" else host)
        if not is_this_machine(host):
            return "other"
        if port in self._known:
            return "run"
        if self._before is None or port not in (_all_addresses() or ()):
            # A port that is forwarded from a virtual machine answers, though it is in no list.
            if not answers(host, port):
                return "nobody"
        # A container, or a daemon, is no child of the run. But on its usual port it may as well
        # be the developer's own, started meanwhile.
        elif port not in self._before and port not in USUAL_PORTS:
            self._known.add(port)
            return "run"
        return "run" if port in self._addresses_of_the_run() else "other"

    def _of_socket(self, path: str) -> StartedBy:
        """Its file's time proves nothing, since PostgreSQL touches the file every hour."""
        if not os.path.exists(path):
            return "nobody"
        path = os.path.realpath(path)
        is_usual = os.path.dirname(path) in map(os.path.realpath, _USUAL_FOLDERS)
        is_new = self._before is not None and path not in self._before
        if is_new and not is_usual and path in (_all_addresses() or ()):
            return "run"
        return "run" if path in self._addresses_of_the_run() else "other"

    def _addresses_of_the_run(self) -> set[int | str]:
        addresses: set[int | str] = set()
        for process in (self._owner, *self._owner.children(recursive=True)):
            with suppress(psutil.Error):
                # psutil 6 has renamed it.
                look = getattr(process, "net_connections", None) or process.connections  # type: ignore[attr-defined,unused-ignore]
                addresses |= _listening(look("all"))
        return addresses


def _all_addresses() -> set[int | str] | None:
    """macOS shows them to root alone."""
    try:
        return _listening(psutil.net_connections("all"))
    except (psutil.Error, OSError):
        return None


def _listening(connections: Sequence[Any]) -> set[int | str]:
    """Return the TCP ports, and the paths of the Unix sockets."""
    addresses: set[int | str] = set()
    for each in connections:
        if isinstance(each.laddr, str) and each.laddr.startswith("/"):
            addresses.add(os.path.realpath(each.laddr))
        elif each.laddr and each.status == psutil.CONN_LISTEN:
            addresses.add(each.laddr[1])
    return addresses


def answers(host: str, port: int) -> bool:
    """Silence counts as an answer. So it must wait for the refusal, which takes Windows 2 s."""
    try:
        socket.create_connection((host, port), timeout=TIMEOUT).close()
    except OSError as error:
        return error.errno not in (errno.ECONNREFUSED, errno.EADDRNOTAVAIL)
    return True


def is_this_machine(host: str) -> bool:
    with suppress(ValueError):
        address = ipaddress.ip_address(host)
        return address.is_loopback or address.is_unspecified
    return host.lower() in ("localhost", socket.gethostname().lower())
