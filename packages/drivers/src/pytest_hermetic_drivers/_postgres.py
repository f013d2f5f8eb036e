"""psycopg, psycopg2, asyncpg and pg8000."""

import os
import sys
from _socket import getservbyname
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from re import search
from typing import Any
from urllib.parse import quote
from weakref import WeakKeyDictionary

from pytest_hermetic_drivers._destination import LOOPBACK, Destination, Environ
from pytest_hermetic_drivers._rows import Args, Connector, Function, Keywords, Route, Sender
from pytest_hermetic_drivers._strings import (
    POSTGRES_PORT,
    is_url,
    number_in,
    servers_of,
    split_host,
    url_parts,
    with_defaults,
)

if sys.platform != "win32":
    from pwd import getpwuid

_SHOWN = ("host", "hostaddr", "port", "dbname", "database", "user")
_READ_ONLY = {"default_transaction_read_only": "on"}
# Set only where something has asked for more, since an older libpq may not know the key.
_UNDEMANDING = {
    "channel_binding": "disable",
    "gssencmode": "disable",
    "require_auth": "password",
    "sslcertmode": "allow",
    "sslnegotiation": "postgres",
    "sslrootcert": "",
    "target_session_attrs": "any",
}
_PG8000 = (
    *("self", "user", "host", "database", "port", "password", "source_address", "unix_sock"),
    *("ssl_context", "timeout", "tcp_keepalive", "application_name", "replication"),
    *("startup_params", "sock"),
)


def _text(value: object) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_text, value))
    return os.fsdecode(value) if isinstance(value, bytes) else "" if value is None else str(value)


def _destination(parameters: dict[str, str], dsn: str, given: Keywords) -> Destination:
    user = parameters.get("user") or _account()
    extras = (f"{name}={given[name]}" for name in _SHOWN if given.get(name))
    return Destination(
        "postgres",
        servers_of(parameters, POSTGRES_PORT),
        parameters.get("dbname") or user,
        user,
        parameters.get("options", ""),
        parameters.get("application_name", ""),
        " ".join(filter(None, (dsn, *extras))),
    )


def _account() -> str:
    if sys.platform != "win32":
        with suppress(KeyError):
            return getpwuid(os.geteuid()).pw_name
    return os.environ.get("USERNAME") or "postgres"


class _Libpq:
    """A call whose second argument is a connection string."""

    def __init__(self, parser: str, keyword: str, *, takes_parameters: bool) -> None:
        """`parser` is the driver's own, as `module:function`."""
        self._parser = parser
        self._keyword = keyword
        self._takes_parameters = takes_parameters

    def read(self, args: Args, given: Keywords, environ: Environ) -> Destination:
        parameters = with_defaults(self._written(args, given), environ)
        return _destination(parameters, _text(self._dsn(args, given)), given)

    def follow(
        self, call: Function, args: Args, given: Keywords, asked: Destination, route: Route
    ) -> Any:
        if not (changes := _changes(self._written(args, given), asked, route)):
            return call(*args, **given)
        if self._takes_parameters:
            return call(*args, **given | changes)
        dsn = _appended(_text(before := self._dsn(args, given)), changes)
        rest = {name: value for name, value in given.items() if name != self._keyword}
        return call(args[0], os.fsencode(dsn) if type(before) is bytes else dsn, *args[2:], **rest)

    def _dsn(self, args: Args, given: Keywords) -> object:
        return args[1] if len(args) > 1 else given.get(self._keyword)

    def _written(self, args: Args, given: Keywords) -> dict[str, str]:
        more = given.items() if self._takes_parameters else ()
        written = self._parsed(_text(self._dsn(args, given)))
        return written | {name: _text(value) for name, value in more if value is not None}

    def _parsed(self, dsn: str) -> dict[str, str]:
        module, _, name = self._parser.partition(":")
        parse = getattr(import_module(module), name)
        try:
            return dict(parse(dsn))
        except Exception:
            return {"port": "0"}  # The driver is about to refuse it, and no server has that port.


class _Psycopg2(_Libpq):
    """Its `dsn` is the string that it was given, and suites compare that with what they gave."""

    def __init__(self) -> None:
        super().__init__("psycopg2._psycopg:parse_dsn", "dsn", takes_parameters=False)
        self._given: WeakKeyDictionary[Any, str] = WeakKeyDictionary()

    def follow(
        self, call: Function, args: Args, given: Keywords, asked: Destination, route: Route
    ) -> Any:
        self._given[args[0]] = _text(self._dsn(args, given))
        return super().follow(call, args, given, asked, route)

    def shown(self, connection: object) -> str | None:
        if (dsn := self._given.get(connection)) is None or "password" not in self._parsed(dsn):
            return dsn
        extensions = sys.modules["psycopg2.extensions"]
        return str(extensions.make_dsn(**extensions.parse_dsn(dsn) | {"password": "xxx"}))


def _changes(written: dict[str, str], asked: Destination, route: Route) -> dict[str, str]:
    parameters = with_defaults(written, os.environ if route.environ is None else route.environ)
    changes = {}
    if route.environ is not None:
        keys = "host", "hostaddr", "port", "password", "sslmode"
        changes = {key: parameters.get(key, "prefer" * (key == "sslmode")) for key in keys}
        changes |= {"user": asked.user, "dbname": asked.database}
    if route.port:
        # `host` stays, for the client to show. It is `hostaddr` that libpq connects to.
        changes = {key: value for key, value in _UNDEMANDING.items() if key in parameters}
        changes |= {"host": parameters.get("host", "").partition(",")[0], "hostaddr": LOOPBACK}
        changes |= {"port": str(route.port), "password": route.password, "sslmode": "disable"}
        changes |= {"user": asked.user, "dbname": asked.database}
    if route.database:
        changes["dbname"] = route.database
    if route.read_only:
        changes["options"] = " -c".join([asked.options, *map("=".join, _READ_ONLY.items())])
    return changes


def _appended(dsn: str, changes: dict[str, str]) -> str:
    """The last value of a key wins, and libpq still finds fault with the rest."""
    if is_url(dsn):
        query = "&".join(f"{key}={quote(value, safe='')}" for key, value in changes.items())
        joint = "&" if url_parts(dsn)[1] else "?"
        return f"{dsn.rstrip('?&')}{joint}{query}"
    quoted = {k: value.replace("\\", "\\\\").replace("'", "\\'") for k, value in changes.items()}
    return " ".join([dsn, *(f"{key}='{value}'" for key, value in quoted.items())]).lstrip()


def _asyncpg_parameters(args: Args, given: Keywords, environ: Environ) -> dict[str, str]:
    """Unlike libpq, it prefers a URL's own parts to its query, and has no `hostaddr`."""
    named, query = url_parts(_text(args[0] if args else given.get("dsn")))
    if "database" in query:
        query.setdefault("dbname", query["database"])
    keys = {"database": "dbname", **{key: key for key in ("host", "user", "password", "service")}}
    keywords = {key: _text(given[name]) for name, key in keys.items() if given.get(name)}
    ports = {"port": _text(given["port"])} if given.get("port") else {}
    if "host" in keywords:
        named.pop("port", None)
    elif "host" in named:
        query.pop("port", None)
    settings = {name: _text(value) for name, value in (given.get("server_settings") or {}).items()}
    settings = {key: settings[key] for key in ("options", "application_name") if key in settings}
    found = with_defaults(query | named | keywords | ports | settings, environ) | {"hostaddr": ""}
    host, port = split_host(found.get("host", ""))
    if port and "host" not in keywords:
        return found | {"host": host, "port": (query | ports).get("port", port)}
    return found


def _asyncpg(args: Args, given: Keywords, environ: Environ) -> Destination:
    dsn = _text(args[0] if args else given.get("dsn"))
    return _destination(_asyncpg_parameters(args, given, environ), dsn, given)


def _follow_asyncpg(
    call: Function, args: Args, given: Keywords, asked: Destination, route: Route
) -> Any:
    # Spelt out, so that it goes where it was judged to, however it would read its arguments.
    changes: Keywords = {"user": asked.user, "database": route.database or asked.database}
    if route.port:
        changes |= {"host": LOOPBACK, "port": route.port, "password": route.password}
        changes["ssl"] = False
        wanted = given | _asyncpg_parameters(args, given, os.environ)
        if wanted.keys() & {"direct_tls", "sslnegotiation", "target_session_attrs"}:
            changes |= {"direct_tls": False, "target_session_attrs": "any"}
    elif route.environ is not None or all(host for host, _ in asked.servers):
        changes["host"] = [host or "localhost" for host, _ in asked.servers]
        changes["port"] = [port for _, port in asked.servers]
    if route.environ is not None and not given.get("password"):
        changes["password"] = _asyncpg_parameters(args, given, route.environ).get("password")
    if route.read_only:
        changes["server_settings"] = {**(given.get("server_settings") or {}), **_READ_ONLY}
    return call(*args, **given | changes)


def _pg8000(args: Args, given: Keywords, environ: Environ) -> Destination:
    given = given | dict(zip(_PG8000, args, strict=False))
    parameters = {key: _text(given.get(key)) for key in ("user", "port", "application_name")}
    parameters |= {"host": _text(given.get("host")), "dbname": _text(given.get("database"))}
    with suppress(OSError):  # It hands the port to a socket, which takes a service's name too.
        if parameters["port"] and not number_in(parameters["port"]):
            parameters["port"] = str(getservbyname(parameters["port"]))
    if place := given.get("unix_sock") or (given.get("sock") and given["sock"].getpeername()):
        parameters["host"], parameters["port"] = _socket_address(place)
    return _destination(parameters, "", given)


def _follow_pg8000(
    call: Function, args: Args, given: Keywords, asked: Destination, route: Route
) -> Any:
    given = given | dict(zip(_PG8000[1:], args[1:], strict=False))
    if route.port:
        given |= {name: None for name in ("unix_sock", "sock", "source_address") if name in given}
        given |= {"host": LOOPBACK, "port": route.port, "password": route.password}
        given["ssl_context"] = None
    if route.database:
        given["database"] = route.database
    if route.read_only:
        given["startup_params"] = {**(given.get("startup_params") or {}), **_READ_ONLY}
    return call(args[0], **given)


def _socket_address(place: Any) -> tuple[str, str]:
    if isinstance(place, tuple):
        return place[0], str(place[1])
    folder, _, port = _text(place).partition("/.s.PGSQL.")
    return folder, port


def postgres_connectors() -> list[Connector]:
    """Return a row for each way into a PostgreSQL connection."""
    parser = "psycopg.conninfo:conninfo_to_dict"
    whole = _Libpq(parser, "conninfo", takes_parameters=True)
    inner = _Libpq(parser, "conninfo", takes_parameters=False)
    older = _Psycopg2()
    return [
        # These look the host up before libpq sees it.
        *(
            Connector("psycopg", f"psycopg.{owner}.connect", whole.read, whole.follow)
            for owner in ("connection:Connection", "connection_async:AsyncConnection")
        ),
        *(
            Connector("psycopg", f"psycopg.pq:PGconn.{name}", inner.read, inner.follow, in_c=True)
            for name in ("connect", "connect_start", "ping")
        ),
        # Every way to a psycopg2 connection, pools included, ends in this constructor.
        Connector(
            "psycopg2",
            "psycopg2._psycopg:connection.__init__",
            older.read,
            older.follow,
            in_c=True,
            views=(("psycopg2._psycopg:connection.dsn", older.shown),),
        ),
        Connector("asyncpg", "asyncpg.connection:connect", _asyncpg, _follow_asyncpg),
        Connector("pg8000", "pg8000.core:CoreConnection.__init__", _pg8000, _follow_pg8000),
    ]


def _sends(
    target: str,
    place_of: Callable[[Any], Any],
    position: int = 1,
    spell: Callable[[Args, Keywords], object] | None = None,
) -> Sender:
    def read(args: Args, given: Keywords) -> tuple[Destination, list[bytes]] | None:
        sent = args[position] if len(args) > position else next(iter(given.values()), "")
        if not search("(?i)database", _text(sent)):
            return None
        host, port = _socket_address(place_of(args[0]))
        text = _text(spell(args, given) if spell else sent)
        return Destination("postgres", ((host, number_in(port)),), ""), [os.fsencode(text)]

    return Sender(target, read)


def postgres_senders() -> list[Sender]:
    """Return a row for each way to send a statement. They read only those that say `database`."""
    libpq = {"exec_": 1, "exec_params": 1, "send_query": 1, "send_query_params": 1}
    return [
        *(
            _sends(f"psycopg.pq:PGconn.{name}", lambda c: (_text(c.host), _text(c.port)), position)
            for name, position in (libpq | {"prepare": 2, "send_prepare": 2}).items()
        ),
        _sends(
            "psycopg2._psycopg:cursor.execute",
            lambda cursor: (cursor.connection.info.host, cursor.connection.info.port),
            spell=lambda args, given: args[0].mogrify(*args[1:], **given),
        ),
        *(
            _sends(f"asyncpg.connection:Connection.{name}", lambda connection: connection._addr)
            for name in ("execute", "_get_statement")
        ),
        *(
            _sends(f"pg8000.core:CoreConnection.{name}", lambda c: c._usock.getpeername(), position)
            for name, position in {"send_QUERY": 1, "send_PARSE": 2}.items()
        ),
    ]
