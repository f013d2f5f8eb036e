"""Lists the usual addresses of the developer's own servers, for --hermetic-kernel to close."""

import os

from pytest_hermetic_drivers import destination_in
from pytest_hermetic_workers._settings import STARTED, WorkersSettings
from pytest_hermetic_workers._supervisor.listeners import answers, is_this_machine

_USUAL = {"postgres": ("postgresql", 5432), "redis": ("redis", 6379)}
_SOCKETS = [f"{each}/.s.PGSQL.5432" for each in ("/run/postgresql", "/var/run/postgresql", "/tmp")]


def closed_addresses(settings: WorkersSettings) -> dict[int | str, str]:
    listed = filter(None, map(destination_in, settings.reachable()))
    open_ports = {
        port
        for destination in listed
        for host, port in destination.servers
        if not host or host.startswith("/") or is_this_machine(host)
    }
    closed: dict[int | str, str] = {}
    for kind in settings.private_kinds():
        scheme, port = _USUAL[kind]
        if port in open_ports:
            continue
        reason = (
            f"With private, that is taken for your own server. Give the program the worker's URL, "
            f'through {kind}_env. If the tests may change that data, add "{scheme}://localhost:'
            f'{port}" to may_reach.'
        )
        # A server that is not there yet can only be one that the run starts.
        may_be_started = STARTED in settings.reachable()
        if not may_be_started or answers("127.0.0.1", port):
            closed[port] = reason
        if kind == "postgres":
            for path in _SOCKETS:
                if not may_be_started or os.path.exists(path):
                    closed[os.path.realpath(path)] = reason
    return closed
