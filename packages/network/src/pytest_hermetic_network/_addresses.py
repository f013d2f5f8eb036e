"""This module finds the servers in a URL, a libpq connection string or a proxy variable.

Proxies matter because one that listens on this machine still leads to other hosts.
"""

from collections.abc import Iterable, Mapping
from re import split

from pytest_hermetic_drivers import (
    destination_in,
    in_the_end,
    parameters_of,
    servers_of,
    split_host,
)
from pytest_hermetic_network._traffic import Endpoint

WEB_PORTS = {"http": 80, "https": 443, "ws": 80, "wss": 443}
_PROXY_VARIABLES = ("http_proxy", "https_proxy", "all_proxy", "ftp_proxy", "ws_proxy", "wss_proxy")
_PROXY_PORTS = {"http": 80, "https": 443}
_USUAL_PROXY_PORT = 1080


def host_and_port(text: str, default_port: object = 0) -> Endpoint:
    host, port = split_host(text)
    return Endpoint.of(host, port or default_port)


def authority_of(url: str) -> str:
    return split(r"[/?#]", url.partition("://")[2], maxsplit=1)[0].rpartition("@")[2]


def endpoints_of(servers: Iterable[tuple[str, int]]) -> list[Endpoint]:
    return [Endpoint(host or "localhost", port) for host, port in servers]


def servers_in(dsn: str) -> list[Endpoint]:
    parameters = parameters_of(dsn)
    is_named = parameters.keys() & {"host", "hostaddr"}
    return endpoints_of(servers_of(parameters, 0)) if is_named else []


def servers_reached_by(dsn: str) -> list[Endpoint]:
    """As `servers_in`, for a driver whose connections may go to a worker's private server."""
    asked = destination_in(dsn)
    reached = asked and in_the_end(asked.kind, lambda _: asked)
    return endpoints_of(reached.servers) if reached and reached != asked else servers_in(dsn)


def proxies_in(environ: Mapping[str, str]) -> list[tuple[str, str, int]]:
    """Return each variable, with its proxy's host and port."""
    names = [name for name in environ if name.lower() in _PROXY_VARIABLES and environ[name].strip()]
    return [(name, *proxy_at(environ[name])) for name in sorted(names)]


def proxy_at(value: str) -> Endpoint:
    url = value.strip() if "://" in value else f"://{value.strip()}"
    scheme = url.partition("://")[0].lower()
    return host_and_port(authority_of(url), _PROXY_PORTS.get(scheme, _USUAL_PROXY_PORT))
