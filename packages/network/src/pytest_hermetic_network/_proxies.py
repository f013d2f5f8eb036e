"""The proxies that the environment names. One on loopback leads to other hosts all the same."""

from collections.abc import Mapping

from pytest_hermetic_network._addresses import authority_of, host_and_port
from pytest_hermetic_network._traffic import Endpoint

_VARIABLES = ("http_proxy", "https_proxy", "all_proxy", "ftp_proxy", "ws_proxy", "wss_proxy")
_PORTS = {"http": 80, "https": 443}
_USUAL_PORT = 1080


def proxies_in(environ: Mapping[str, str]) -> list[tuple[str, str, int]]:
    """Return each variable, with its proxy's host and port."""
    names = [name for name in environ if name.lower() in _VARIABLES and environ[name].strip()]
    return [(name, *proxy_at(environ[name])) for name in sorted(names)]


def proxy_at(value: str) -> Endpoint:
    url = value.strip() if "://" in value else f"://{value.strip()}"
    scheme = url.partition("://")[0].lower()
    return host_and_port(authority_of(url), _PORTS.get(scheme, _USUAL_PORT))
