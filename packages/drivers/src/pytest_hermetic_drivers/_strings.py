"""A server may be named by a URL, by a string such as `host=db port=5432`, or by variables.

This module reads each of those as libpq or redis-py would, without importing a driver.
"""

import contextlib
import os
from itertools import cycle, zip_longest
from re import DOTALL, escape, findall, match, search, sub
from urllib.parse import parse_qsl, unquote, urlsplit

from pytest_hermetic_drivers._destination import Destination, Environ

POSTGRES_PORT = 5432
REDIS_PORT = 6379

_KEYWORD = r"(\w+)\s*=\s*(?:'((?:\\.|[^'\\])*)'|((?:\\.|\S)*))"
_KEYS = """host hostaddr port user password options service sslmode sslrootcert sslnegotiation
    gssencmode channel_binding require_auth sslcertmode target_session_attrs"""
_VARIABLES = {key: "PG" + key.replace("_", "").upper() for key in _KEYS.split()}
_VARIABLES["dbname"] = "PGDATABASE"


def split_host(text: str) -> tuple[str, str]:
    """Read `host`, `host:port`, `[::1]:port` or a bare IPv6 address."""
    if text.startswith("["):
        host, _, port = text[1:].partition("]")
        return host, port.removeprefix(":")
    host, _, port = text.partition(":") if text.count(":") == 1 else (text, "", "")
    return unquote(host), port


def is_url(dsn: str) -> bool:
    return match(r"[\w+.-]+://", dsn) is not None


def url_parts(url: str) -> tuple[dict[str, str], dict[str, str]]:
    """Return the parameters that stand before the query, and those in it."""
    rest = url.partition("://")[2]
    # libpq ends the user's part at an @, even when a ? or a # comes before it.
    login, _, rest = rest.partition("@") if match(r"[^/@]*@", rest) else ("", "", rest)
    place, _, query = rest.partition("?")
    hosts, _, name = place.partition("/")
    user, _, password = login.partition(":")
    servers = [split_host(each) for each in hosts.partition("#")[0].split(",")]
    named = {
        "host": ",".join(host for host, _ in servers),
        "port": ",".join(port for _, port in servers),
        "user": unquote(user),
        "password": unquote(password),
        "dbname": unquote(name),
    }
    pairs = (pair.partition("=") for pair in query.split("&"))
    return (
        {key: value for key, value in named.items() if value},
        {unquote(key): unquote(value) for key, _, value in pairs if key},
    )


def parameters_of(dsn: str) -> dict[str, str]:
    """Read either form of connection string. Several hosts or ports are joined by commas."""
    if not is_url(dsn):
        found = findall(_KEYWORD, dsn, flags=DOTALL)
        return {key: sub(r"\\(.)", r"\1", quoted or bare) for key, quoted, bare in found}
    url, _, keywords = dsn.partition(" ") if search(r" \w+=", dsn) else (dsn, "", "")
    named, query = url_parts(url)
    return named | query | parameters_of(keywords)


def libpq_defaults(environ: Environ) -> dict[str, str]:
    """Return the parameters that libpq's variables give."""
    return {key: environ[name] for key, name in _VARIABLES.items() if name in environ}


def with_defaults(written: dict[str, str], environ: Environ) -> dict[str, str]:
    """libpq prefers the connection string to the service file, and that to the environment."""
    defaults = libpq_defaults(environ)
    return defaults | _service((defaults | written).get("service"), environ) | written


def servers_of(parameters: dict[str, str], default_port: int) -> tuple[tuple[str, int], ...]:
    """With `hostaddr`, libpq uses `host` only to check the certificate."""
    hosts = parameters.get("host", "").split(",")
    addresses = parameters.get("hostaddr", "").split(",")
    ports = parameters.get("port", "").split(",")
    pairs = zip_longest(hosts, addresses, fillvalue="")
    return tuple(
        (address or host, number_in(port) if port else default_port)
        for (host, address), port in zip(pairs, cycle(ports))
    )


def number_in(port: object) -> int:
    """Return 0 for what is not a port."""
    try:
        number = int(port if isinstance(port, bytes) else str(port))
    except ValueError:
        return 0
    return number if 0 < number < 1 << 16 else 0


def destination_in(address: str) -> Destination | None:
    """Read a PostgreSQL or Redis URL, or a connection string. What it leaves out stays empty."""
    if match(r"(?i)(rediss?|valkeys?|((redis|valkey)\+)?(unix|socket))://", address):
        return _redis_url(address)
    given = parameters_of(address)
    if match(r"(?i)(postg[\w+]*|pgsql|psql)://", address) or (given and not is_url(address)):
        servers = servers_of(given, POSTGRES_PORT)
        name = given.get("dbname", "")
        return Destination("postgres", servers, name, given.get("user", ""), written=address)
    return None


def _redis_url(address: str) -> Destination:
    """redis-py reads it with `urlsplit` too. The query gives what the URL's own parts leave out."""
    try:
        url = urlsplit(address)
        query = dict(reversed(parse_qsl(url.query)))
        port = url.port or number_in(query.get("port", REDIS_PORT))
    except ValueError:
        return Destination("redis", (("", 0),), "", written=address)
    path = unquote(url.path)
    if url.scheme.endswith(("unix", "socket")):
        return Destination("redis", ((path or "/", 0),), query.get("db", ""), written=address)
    host = unquote(url.hostname or query.get("host", ""))
    number = query.get("db") or path.replace("/", "")
    return Destination("redis", ((host, port),), number, written=address)


def _service(name: str | None, environ: Environ) -> dict[str, str]:
    if name:
        own = environ.get("PGSERVICEFILE") or os.path.expanduser("~/.pg_service.conf")
        system = os.path.join(environ.get("PGSYSCONFDIR", "/etc"), "pg_service.conf")
        for path in (own, system):
            with contextlib.suppress(OSError), open(path, errors="replace") as file:
                section = search(rf"(?ms)^\s*\[{escape(name)}\](.*?)(?=^\s*\[|\Z)", file.read())
                if section:
                    return dict(findall(r"(?m)^\s*(\w+)=(.*?)\s*$", section[1]))
    return {}
