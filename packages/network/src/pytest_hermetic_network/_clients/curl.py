"""pycurl. A handle can't be asked for its options, so they are noted as they are set."""

import os
import sys
import weakref
from typing import Any

from pytest_hermetic import CallProbe, ResultProbe
from pytest_hermetic_network._addresses import authority_of, host_and_port
from pytest_hermetic_network._hosts import text_of
from pytest_hermetic_network._traffic import CONNECT, Endpoint, Traffic

_NOTED = ("URL", "CURLU", "PROXY", "NOPROXY", "RESOLVE", "CONNECT_TO", "UNIX_SOCKET_PATH")
_PORTS = {"http": 80, "https": 443}

_options: weakref.WeakKeyDictionary[Any, dict[str, Any]] = weakref.WeakKeyDictionary()


def _note(_: object, curl: object, option: int, value: object = None, **__: object) -> None:
    for name in _NOTED:
        if option == getattr(sys.modules["pycurl"], name, None):
            _options.setdefault(curl, {})[name] = value


def _copy(twin: object, curl: object) -> None:
    _options[twin] = dict(_options.get(curl, {}))


def _transfer(curl: Any, *_: object) -> Traffic | None:
    if not isinstance(curl, sys.modules["pycurl"].Curl):
        return None
    options = _options.get(curl, {})
    url = text_of(options.get("CURLU") or options.get("URL"))
    scheme, server = _split(url)
    if not url or scheme == "file":
        return None
    if options.get("UNIX_SOCKET_PATH"):
        return Traffic(
            CONNECT, [Endpoint(os.path.abspath(text_of(options["UNIX_SOCKET_PATH"])), 0)]
        )
    return Traffic(CONNECT, [_proxy(scheme, server, options) or _redirected(server, options)])


def _split(url: str) -> tuple[str, Endpoint]:
    url = url if "://" in url else f"http://{url}"
    scheme = url.partition("://")[0].lower()
    return scheme, host_and_port(authority_of(url), _PORTS.get(scheme, 0))


def _proxy(scheme: str, server: Endpoint, options: dict[str, Any]) -> Endpoint | None:
    def setting(option: str, *variables: str) -> str:
        if options.get(option) is not None:
            return text_of(options[option])
        names = (name for each in variables for name in (each, each.upper()))
        # libcurl ignores HTTP_PROXY in capitals, which a CGI request could set.
        return next(filter(None, (os.environ.get(n) for n in names if n != "HTTP_PROXY")), "")

    proxy = setting("PROXY", f"{scheme}_proxy", "all_proxy")
    direct = [each.strip(" .").lower() for each in setting("NOPROXY", "no_proxy").split(",")]
    host = f".{server.host.lower()}"
    if not proxy or any(each == "*" or host.endswith(f".{each}") for each in direct if each):
        return None
    return _split(proxy)[1]


def _redirected(server: Endpoint, options: dict[str, Any]) -> Endpoint:
    """Both options hold entries of the form `host:port:other host`."""
    for option in ("CONNECT_TO", "RESOLVE"):
        for entry in options.get(option) or ():
            host, port, other = [*text_of(entry).removeprefix("+").split(":", 2), "", ""][:3]
            if host.lower() in ("", "*", server.host.lower()) and port in ("", str(server.port)):
                found = host_and_port(other.partition(",")[0], server.port)
                server = Endpoint(found.host or server.host, found.port)
                break
    return server


PROBES: tuple[CallProbe | ResultProbe, ...] = (
    ResultProbe("pycurl:Curl.setopt", _note),
    ResultProbe("pycurl:Curl.setopt_string", _note),
    ResultProbe("pycurl:Curl.unsetopt", _note),
    ResultProbe("pycurl:Curl.reset", lambda _, curl: _options.pop(curl, None)),
    ResultProbe("pycurl:Curl.duphandle", _copy, optional=True),
    *(
        CallProbe(f"pycurl:Curl.{name}", _transfer)
        for name in ("perform", "perform_rb", "perform_rs")
    ),
    CallProbe("pycurl:CurlMulti.add_handle", lambda multi, curl: _transfer(curl)),
)
