"""ODBC, Oracle, FreeTDS and other drivers connect in C. These probes tell where each goes."""

import contextlib
import os
import sys
from re import escape, findall, search, sub
from typing import Any

from pytest_hermetic import ResultProbe
from pytest_hermetic_drivers._calls import ODBC_CURSOR, PYMSSQL_CONNECTION
from pytest_hermetic_network._addresses import host_and_port, servers_in
from pytest_hermetic_network._hosts import text_of
from pytest_hermetic_network._rows import Clients, endpoints_at, rows
from pytest_hermetic_network._traffic import USE, Endpoint

_ODBC_HOSTS = ("address", "addr", "server", "servername", "host", "hostname")


def _sql_server(server: object, port: object) -> list[Endpoint]:
    r"""Read `tcp:host\instance,port` and its shorter forms."""
    name, _, own_port = sub(r"(?i)^(tcp|np|lpc|admin):\\*", "", text_of(server)).partition(",")
    name = name.partition("\\")[0].strip()
    if name.lower() in (".", "(local)", "(localdb)"):
        name = "localhost"
    return [host_and_port(name, own_port.strip() or port)] if name else []


def _odbc(text: object = "", /, *_: object, **given: object) -> list[Endpoint]:
    pairs = findall(r"([^=;]+)=\s*(?:\{((?:[^}]|\}\})*)\}|([^;]*))", text_of(text))
    written = {key.strip().lower(): braced or bare.strip() for key, braced, bare in pairs}
    written |= {key.lower(): text_of(value) for key, value in given.items()}
    settings = _data_source(written.get("dsn")) | written
    if "oracle" in settings.get("driver", "").lower() and "/" in settings.get("dbq", ""):
        return endpoints_at(settings["dbq"].lstrip("/"))
    server = next(filter(None, map(settings.get, _ODBC_HOSTS)), "")
    return _sql_server(server, settings.get("port"))


def _data_source(name: str | None) -> dict[str, str]:
    if not name:
        return {}
    own = os.environ.get("ODBCINI") or os.path.expanduser("~/.odbc.ini")
    for path in (own, os.path.join(os.environ.get("ODBCSYSINI", "/etc"), "odbc.ini")):
        with contextlib.suppress(OSError), open(path, errors="replace") as file:
            found = search(rf"(?ims)^\s*\[{escape(name)}\](.*?)(?=^\s*\[|\Z)", file.read())
            if found:
                pairs = findall(r"(?m)^\s*(\w+)[ \t]*=[ \t]*(.*?)\s*$", found[1])
                return {key.lower(): value for key, value in pairs}
    return {}


def _oracle(dsn: str | None = None, *, params: Any = None, **given: Any) -> list[Endpoint]:
    """The driver's own parser knows Easy Connect, descriptors and tnsnames.ora."""
    if given.get("pool") is not None:
        return list(_pools.of(given["pool"]))
    try:
        parser = sys.modules["oracledb.connect_params"].ConnectParams
        found = parser() if params is None else params.copy()
        found.set(**{key: given[key] for key in ("host", "port", "config_dir") if key in given})
        if dsn and "@" in dsn:
            dsn = found.parse_dsn_with_credentials(dsn)[2]
        if dsn:
            found.parse_connect_string(dsn)
    except Exception:  # the driver is about to say what is wrong with it
        return []
    hosts = found.host if isinstance(found.host, list) else [found.host]
    ports = found.port if isinstance(found.port, list) else [found.port]
    return [Endpoint.of(host, port) for host, port in zip(hosts, ports, strict=False) if host]


def _oracle_method(_: object, /, dsn: str | None = None, **given: Any) -> list[Endpoint]:
    return _oracle(dsn, **given)


def _freetds(_: object, /, server: object = ".", *__: object, **given: object) -> list[Endpoint]:
    return _sql_server(server, given.get("port") or 1433)


def _mysql(_: object, /, host: object = None, *__: object, **given: object) -> list[Endpoint]:
    return [Endpoint.of(given.get("unix_socket") or host or "localhost", given.get("port"))]


def _adbc(uri: object = None, *_: object, **given: Any) -> list[Endpoint]:
    text = text_of(uri or (given.get("db_kwargs") or {}).get("uri"))
    return [] if text.startswith(("file:", "sqlite:")) else servers_in(text)


_sources = Clients(_odbc)
_pools = Clients(_oracle_method)

PROBES = (
    *rows("pyodbc:", "connect", _odbc),
    ResultProbe("pyodbc:connect", _sources.note_result),
    *rows("pyodbc:Connection.", "commit execute rollback", _sources.of, USE),
    *rows("pyodbc:Cursor.", ODBC_CURSOR, lambda it, *_, **__: _sources.of(it.connection), USE),
    # In thin mode, the traffic itself goes through Python's sockets.
    *rows("oracledb.connection:", "Connection.__init__", _oracle_method),
    *_pools.rows("oracledb.pool:BaseConnectionPool", "__init__", ""),
    *Clients(_freetds).rows("pymssql._mssql:MSSQLConnection", "__init__", PYMSSQL_CONNECTION),
    *Clients(_mysql).rows(
        "_mysql_connector:MySQL", "connect", "commit ping query rollback select_db stmt_prepare"
    ),
    *rows("adbc_driver_postgresql:", "connect", _adbc),
    *rows("adbc_driver_manager.dbapi:", "connect", lambda driver=None, *a, **kw: _adbc(*a, **kw)),
)
