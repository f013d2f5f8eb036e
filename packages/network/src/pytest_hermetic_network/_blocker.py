"""This blocker joins the network's rule to the probes for sockets, libraries and programs.

Unlike the fake, it knows this machine's own names, and the addresses that each name has led to.
"""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Iterator, Sequence

from pytest_hermetic import (
    Action,
    Exemption,
    LibraryProbes,
    ProgramStart,
    TestSize,
    lazy_exports,
    program_probes,
)
from pytest_hermetic_drivers import _programs  # noqa: F401 (before a test can mock what it takes)
from pytest_hermetic_network import _resolver, _sockets
from pytest_hermetic_network._addresses import proxies_in
from pytest_hermetic_network._hosts import is_this_machine, own_names, parsed
from pytest_hermetic_network._port import NetworkBlockerPort
from pytest_hermetic_network._traffic import (
    CONNECT,
    INDEX,
    LISTEN,
    LOOK_UP,
    SEND,
    USE,
    Endpoint,
    Traffic,
)

_CLIENTS = {
    "ares": "aiodns pycares",
    "arrow": "pyarrow",
    "curl": "curl_cffi pycurl",
    "databases": "psycopg psycopg2 MySQLdb duckdb",
    "drivers": (
        "_mysql_connector adbc_driver_manager adbc_driver_postgresql oracledb pymssql pyodbc"
    ),
    "green": "gevent eventlet",
    "files": "cv2 h5py lxml netCDF4 pyogrio rasterio",
    "grpc": "grpc",
    "messaging": "confluent_kafka pylibmc zmq",
    "proactor": "asyncio.windows_events",
    "stores": "deltalake obstore polars",
    "uvloop": "uvloop",
    "web": "awscrt primp pygit2",
}

_load = functools.cache(
    lazy_exports(__package__, {"_kernel.seccomp": "ask", "_programs.reading": "launch"})
)


def _launch(start: ProgramStart) -> Traffic | None:
    """Return the connections that a program would make, going by its command line."""
    launch: Callable[..., Traffic | None] = _load("launch")
    return launch(start.command, start.program, start.env, start.cwd, start.shell)


class SocketPatchingNetworkBlocker(NetworkBlockerPort):
    """Sees Python's sockets and look-ups, and the native clients that go around them."""

    probes = (
        *_sockets.PROBES,
        *program_probes(_launch),
        *(
            LibraryProbes(packages, f"pytest_hermetic_network._clients.{module}:PROBES")
            for module, packages in _CLIENTS.items()
        ),
    )
    exemptions = (
        Exemption(
            "Popen's own audit event has shown this start already",
            ("subprocess:Popen._posix_spawn",),
        ),
        Exemption(
            "a library connects a UDP socket, to learn this machine's address",
            when=lambda action, origin: action.sends_nothing and bool(origin.library),
        ),
        Exemption(
            "before 3.11.9 and 3.12.3, Python resolves a host to ask if the system's proxy applies",
            (
                "urllib.request:_proxy_bypass_macosx_sysconf",
                "urllib.request:proxy_bypass_registry",
            ),
        ),
        Exemption(
            "Windows makes a socket pair over loopback",
            (
                "socket:socketpair",
                "socket:_fallback_socketpair",
                "gevent._socket3:_fallback_socketpair",
            ),
        ),
        Exemption(
            "a shared event loop serves the connections that others opened",
            (
                "asyncio.selector_events:_SelectorSocketTransport._read_ready",
                "asyncio.selector_events:_SelectorSocketTransport._write_",
                "asyncio.selector_events:_SelectorDatagramTransport._read_ready",
                "asyncio.selector_events:BaseSelectorEventLoop._accept_connection",
                "asyncio.proactor_events:_ProactorReadPipeTransport._loop_reading",
                "asyncio.proactor_events:_ProactorDatagramTransport._loop_reading",
                "asyncio.proactor_events:BaseProactorEventLoop._loop_self_reading",
                "asyncio.proactor_events:BaseProactorEventLoop._start_serving",
            ),
            lambda action, _: action.ongoing,
        ),
        Exemption(
            "a shared event loop on Windows flushes what others wrote",
            (
                "asyncio.proactor_events:_ProactorBaseWritePipeTransport._loop_writing",
                "asyncio.proactor_events:_ProactorDatagramTransport._loop_writing",
            ),
            lambda _, origin: not any(c.endswith((".write", ".sendto")) for c in origin.callers),
        ),
        Exemption(
            "eventlet's thread pool makes a socket pair over loopback",
            ("eventlet.tpool:setup", "eventlet.tpool:tpool_trampoline"),
        ),
        Exemption(
            "a look-up is judged by its name, and not by the name server that it asks",
            ("eventlet.support.greendns:ResolverProxy.query", "gevent.resolver.dnspython"),
            lambda action, _: isinstance(action, Traffic) and action.verb != LOOK_UP,
        ),
        Exemption(
            "a database client takes its leave as it closes",
            (
                "asyncpg.connection:Connection.close",
                "MySQLdb.cursors:BaseCursor.close",
                "psycopg._server_cursor:ServerCursor.close",
                "psycopg._server_cursor_async:AsyncServerCursor.close",
                "pymongo.asynchronous.mongo_client:AsyncMongoClient.close",
                "pymongo.mongo_client:MongoClient.close",
                "pymongo.synchronous.mongo_client:MongoClient.close",
                "pymysql.connections:Connection.close",
                "sqlalchemy.engine.base:Connection.close",
                "sqlalchemy.orm.session:Session.close",
            ),
            lambda action, _: action.ongoing,
        ),
    )

    def look_around(self, folders: Sequence[str]) -> dict[str, object]:
        has_kernel = "pytest_hermetic_network._kernel.plugin" in sys.modules
        return {"proxies": proxies_in(os.environ), "has_kernel": has_kernel}

    def allows(self, action: Traffic, size: TestSize) -> bool:
        self._tell_the_kernel(action)
        return super().allows(action, size)

    def implied_by(self, action: Action) -> Iterator[Action]:
        start = getattr(action, "start", None)
        found = [_launch(start)] if isinstance(start, ProgramStart) else super().implied_by(action)
        for implied in filter(None, found):
            assert isinstance(implied, Traffic)
            implied.is_known_to_the_kernel = True  # It is only weighed, and is not about to happen.
            yield implied

    def _tell_the_kernel(self, action: Traffic) -> None:
        """The kernel's watcher sees this action too. Without a pass, it would judge it again."""
        has_kernel = self.at_start and self.at_start["has_kernel"]
        if not has_kernel or action.verb not in (CONNECT, SEND) or action.is_known_to_the_kernel:
            return
        remote = [each for each in action.endpoints if not is_this_machine(each.host)]
        if remote:
            action.is_known_to_the_kernel = True
            is_forbidden = self._first_forbidden(action, local_is_open=True) is not None
            ask = _load("ask")
            with contextlib.suppress(OSError):  # This process has outlived the run.
                ask("pass", remote, is_forbidden and not action.is_one_system_call)
                action.take_back_pass = functools.partial(ask, "pass", [], False)

    def destination_outside_tests(self, action: Traffic) -> str:
        self._tell_the_kernel(action)
        is_on_old_connection = action.verb == USE and not action.is_datagram
        if is_on_old_connection or action.verb == LISTEN or action.sends_nothing:
            return ""
        endpoint = self._first_forbidden(action, local_is_open=True)
        if endpoint is None:
            return ""
        # A look-up and the connection that follows it have one destination.
        return str(Endpoint(_resolver.name_of(endpoint.host), endpoint.port))

    def child_filter(self, size: TestSize) -> str | None:
        if self.at_start and any(self._is_local(host) for _, host, _ in self.at_start["proxies"]):
            return None  # The filter would take the proxy for this machine.
        has_other_probes = self.probes is not SocketPatchingNetworkBlocker.probes
        is_local = getattr(self.settings, size) == "localhost" and not has_other_probes
        return "pytest_hermetic_network._child_filter" if is_local else None

    def _is_local(self, host: str) -> bool:
        return (
            super()._is_local(host)
            or parsed(host) in own_names()
            or _resolver.has_led_to(own_names(), host)
        )

    def _is_listed(self, host: str) -> bool:
        names = self._allowed.names - {"localhost"}
        if host == INDEX:
            return bool(names)  # Any of them may be the index.
        return super()._is_listed(host) or bool(names and _resolver.leads_to(names, host))
