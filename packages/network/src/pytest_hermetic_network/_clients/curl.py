"""pycurl and curl_cffi connect through libcurl, whose handles cannot be asked for their URL.

So some probes note the options as they are set, and others judge a transfer by those notes.
"""

import os
import weakref
from typing import Any

from pytest_hermetic import CallProbe, ResultProbe
from pytest_hermetic_network._addresses import WEB_PORTS, authority_of, host_and_port
from pytest_hermetic_network._hosts import text_of
from pytest_hermetic_network._rows import calls
from pytest_hermetic_network._traffic import CONNECT, USE, Endpoint, Traffic

# libcurl never renumbers an option.
_NOTED = {
    10002: "URL",
    10004: "PROXY",
    10177: "NOPROXY",
    10203: "RESOLVE",
    10231: "UNIX_SOCKET_PATH",
    10243: "CONNECT_TO",
    10282: "CURLU",
}

_options: weakref.WeakKeyDictionary[Any, dict[str, Any]] = weakref.WeakKeyDictionary()


def _note(_: object, curl: object, option: int, value: object = None, **__: object) -> None:
    if option in _NOTED:
        _options.setdefault(curl, {})[_NOTED[option]] = value


def _copy(twin: object, curl: object) -> None:
    _options[twin] = dict(_options.get(curl, {}))


def _transfer(curl: Any, *_: object, **__: object) -> Traffic | None:
    try:
        options = _options.get(curl, {})
    except TypeError:  # it is no handle, and the library will say so
        return None
    url = text_of(options.get("CURLU") or options.get("URL"))
    if not url or _split(url)[0] == "file":
        return None
    if options.get("UNIX_SOCKET_PATH"):
        path = os.path.abspath(text_of(options["UNIX_SOCKET_PATH"]))
        return Traffic(CONNECT, [Endpoint(path, 0)])
    return Traffic(CONNECT, [first_hop(url, options)])


def _frame(curl: Any, *_: object, **__: object) -> Traffic | None:
    opened = _transfer(curl)
    return opened and Traffic(USE, opened.endpoints)


def first_hop(url: str, options: dict[str, Any]) -> Endpoint:
    scheme, server = _split(url)
    return _proxy(scheme, server, options) or _redirected(server, options)


def _split(url: str) -> tuple[str, Endpoint]:
    url = url if "://" in url else f"http://{url}"
    scheme = url.partition("://")[0].lower()
    return scheme, host_and_port(authority_of(url), WEB_PORTS.get(scheme, 0))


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


_STREAM = "curl_cffi.requests.streams:_StreamBody."
_WEBSOCKET = "curl_cffi.requests.websockets:AsyncWebSocket."

PROBES: tuple[CallProbe | ResultProbe, ...] = (
    ResultProbe("pycurl:Curl.setopt", _note),
    ResultProbe("pycurl:Curl.setopt_string", _note),
    ResultProbe("pycurl:Curl.unsetopt", _note),
    ResultProbe("pycurl:Curl.reset", lambda _, curl: _options.pop(curl, None)),
    ResultProbe("pycurl:Curl.duphandle", _copy, optional=True),
    *calls("pycurl:Curl.", "perform perform_rb perform_rs", _transfer),
    CallProbe("pycurl:CurlMulti.add_handle", lambda multi, curl: _transfer(curl)),
    ResultProbe("curl_cffi.curl:Curl.setopt", _note),
    ResultProbe("curl_cffi.curl:Curl.reset", lambda _, curl: _options.pop(curl, None)),
    ResultProbe("curl_cffi.curl:Curl.duphandle", _copy),
    CallProbe("curl_cffi.curl:Curl.perform", _transfer),
    CallProbe("curl_cffi.aio:AsyncCurl.add_handle", lambda multi, curl: _transfer(curl)),
    *calls("curl_cffi.curl:Curl.", "ws_recv ws_send", _frame),
    # Older versions stream through Curl.perform.
    *calls(_STREAM, "start?", lambda body, *_, **__: _transfer(body.curl)),
    *calls(_STREAM, "read?", lambda body: _frame(body.curl)),
    # An async WebSocket sends from tasks of its own, which belong to the test that opened it.
    *calls(_WEBSOCKET, "recv send", lambda socket, *_, **__: _frame(socket._curl)),
)
