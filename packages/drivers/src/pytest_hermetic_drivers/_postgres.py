"""psycopg, psycopg2, asyncpg and pg8000 each have their own way to name a server.

For each, one function reads the `Destination` from the arguments of its `connect`. Another makes
the same call with the changes that a `Route` asks for, such as another port or database.
"""

import os
import sys
from _socket import getservbyname
from collections.abc import Callable
from contextlib import suppress
from functools import partial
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
_LIBPQ_STATEMENTS = ("exec_", "exec_params", "send_query", "send_query_params")
_READ_ONLY = {"default_transaction_read_only": "on"}
# A private server meets none of the demands that these keys can make. Each is set only if the
# user has set it, since an older libpq may not know the key.
_UNDEMANDING = {
    "channel_binding": "disable",
    "gssencmode": "disable",
    "require_auth": "password",
    "sslcertmode": "allow",
    "sslnegotiation": "postgres",
    "sslrootcert": "",
    "target_session_attrs": "any",
}
_PG8000_PARAMETERS = """self user host database port password source_address unix_sock ssl_context
    timeout tcp_keepalive application_name replication startup_params sock"""


def _text(value: object) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_text, value))
    if isinstance(value, bytes):
        return os.fsdecode(value)
    return "" if value is None else str(value)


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
    """Reads and redirects a call whose second argument is a libpq connection string."""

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
        changes = _changes(self._written(args, given), asked, route)
        if not changes:
            return call(*args, **given)
        if self._takes_parameters:
            return call(*args, **given | changes)
        before = self._dsn(args, given)
        dsn = _appended(_text(before), changes)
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
    """A redirected connection must still show the `dsn` that it was given, as suites check it."""

    def __init__(self) -> None:
        super().__init__("psycopg2._psycopg:parse_dsn", "dsn", takes_parameters=False)
        self._given: WeakKeyDictionary[Any, str] = WeakKeyDictionary()

    def follow(
        self, call: Function, args: Args, given: Keywords, asked: Destination, route: Route
    ) -> Any:
        self._given[args[0]] = _text(self._dsn(args, given))
        return super().follow(call, args, given, asked, route)

    def shown(self, connection: object) -> str | None:
        dsn = self._given.get(connection)
        if dsn is None or "password" not in self._parsed(dsn):
            return dsn
        extensions = sys.modules["psycopg2.extensions"]
        return str(extensions.make_dsn(**extensions.parse_dsn(dsn) | {"password": "xxx"}))


def _changes(written: dict[str, str], asked: Destination, route: Route) -> dict[str, str]:
    """Return the parameters that make libpq follow the route."""
    parameters = with_defaults(written, os.environ if route.environ is None else route.environ)
    changes = {}
    if route.environ is not None:
        changes = {key: parameters.get(key, "") for key in ("host", "hostaddr", "port", "password")}
        changes["sslmode"] = parameters.get("sslmode", "prefer")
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
        changes["options"] = f"{asked.options} -cdefault_transaction_read_only=on"
    return changes


def _appended(dsn: str, changes: dict[str, str]) -> str:
    """Append the changes. libpq takes a key's last value, and still reports faults in the rest."""
    if is_url(dsn):
        query = "&".join(f"{key}={quote(value, safe='')}" for key, value in changes.items())
        joint = "&" if url_parts(dsn)[1] else "?"
        return f"{dsn.rstrip('?&')}{joint}{query}"
    quoted = {k: value.replace("\\", "\\\\").replace("'", "\\'") for k, value in changes.items()}
    return " ".join([dsn, *(f"{key}='{value}'" for key, value in quoted.items())]).lstrip()


def _asyncpg_parameters(args: Args, given: Keywords, environ: Environ) -> dict[str, str]:
    """Unlike libpq, asyncpg prefers a URL's own parts to its query, and has no `hostaddr`."""
    named, query = url_parts(_text(args[0] if args else given.get("dsn")))
    if "database" in query:
        query.setdefault("dbname", query["database"])
    keys = {key: key for key in ("host", "user", "password", "service")} | {"database": "dbname"}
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
    given = given | dict(zip(_PG8000_PARAMETERS.split(), args, strict=False))
    parameters = {key: _text(given.get(key)) for key in ("user", "port", "application_name")}
    parameters |= {"host": _text(given.get("host")), "dbname": _text(given.get("database"))}
    with suppress(OSError):  # It hands the port to a socket, which takes a service's name too.
        if parameters["port"] and not number_in(parameters["port"]):
            parameters["port"] = str(getservbyname(parameters["port"]))
    place = given.get("unix_sock") or (given.get("sock") and given["sock"].getpeername())
    if place:
        parameters["host"], parameters["port"] = _socket_address(place)
    return _destination(parameters, "", given)


def _follow_pg8000(
    call: Function, args: Args, given: Keywords, asked: Destination, route: Route
) -> Any:
    given = given | dict(zip(_PG8000_PARAMETERS.split()[1:], args[1:], strict=False))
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
    asynchronous = "psycopg.connection_async:AsyncConnection.connect"
    return [
        # These two look the host up before libpq sees it.
        Connector("psycopg", "psycopg.connection:Connection.connect", whole.read, whole.follow),
        Connector("psycopg", asynchronous, whole.read, whole.follow),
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
    libpq = partial(_sends, place_of=lambda pgconn: (_text(pgconn.host), _text(pgconn.port)))
    pg8000 = partial(_sends, place_of=lambda connection: connection._usock.getpeername())
    return [
        *(libpq(f"psycopg.pq:PGconn.{name}") for name in _LIBPQ_STATEMENTS),
        *(libpq(f"psycopg.pq:PGconn.{name}", position=2) for name in ("prepare", "send_prepare")),
        _sends(
            "psycopg2._psycopg:cursor.execute",
            lambda cursor: (cursor.connection.info.host, cursor.connection.info.port),
            spell=lambda args, given: args[0].mogrify(*args[1:], **given),
        ),
        _sends("asyncpg.connection:Connection.execute", lambda connection: connection._addr),
        _sends("asyncpg.connection:Connection._get_statement", lambda connection: connection._addr),
        pg8000("pg8000.core:CoreConnection.send_QUERY"),
        pg8000("pg8000.core:CoreConnection.send_PARSE", position=2),
    ]
