"""This module finds the servers in a URL, a libpq connection string or a proxy variable.

Proxies matter because one that listens on this machine still leads to other hosts.
"""

from collections.abc import Iterable, Mapping
from re import split  # By this name, a test's mock of `re` does not reach it.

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
    """Return the hosts and ports of a URL, as they were written."""
    after_scheme = url.partition("://")[2]
    before_path = split(r"[/?#]", after_scheme, maxsplit=1)[0]
    return before_path.rpartition("@")[2]


def endpoints_of(servers: Iterable[tuple[str, int]]) -> list[Endpoint]:
    return [Endpoint(host or "localhost", port) for host, port in servers]


def servers_in(dsn: str) -> list[Endpoint]:
    parameters = parameters_of(dsn)
    is_named = parameters.keys() & {"host", "hostaddr"}
    return endpoints_of(servers_of(parameters, 0)) if is_named else []


def servers_reached_by(dsn: str) -> list[Endpoint]:
    """Return the servers that `dsn` names, or the worker's own if it is redirected there."""
    asked = destination_in(dsn)
    if asked is not None:
        reached = in_the_end(asked.kind, lambda environ: asked)
        if reached is not None and reached != asked:
            return endpoints_of(reached.servers)
    return servers_in(dsn)


def proxies_in(environ: Mapping[str, str]) -> list[tuple[str, str, int]]:
    """Return each variable, with its proxy's host and port."""
    names = [name for name in environ if name.lower() in _PROXY_VARIABLES and environ[name].strip()]
    return [(name, *proxy_at(environ[name])) for name in sorted(names)]


def proxy_at(value: str) -> Endpoint:
    url = value.strip() if "://" in value else f"://{value.strip()}"
    scheme = url.partition("://")[0].lower()
    return host_and_port(authority_of(url), _PROXY_PORTS.get(scheme, _USUAL_PROXY_PORT))
