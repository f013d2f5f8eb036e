"""primp, libgit2 and the AWS common runtime have compiled HTTP clients. These probes see them."""

import os
from re import match
from typing import Any

from pytest_hermetic_network._clients.curl import first_hop
from pytest_hermetic_network._hosts import text_of
from pytest_hermetic_network._rows import AddressProbe, endpoints_at, rows
from pytest_hermetic_network._traffic import Endpoint

_VERBS = "delete get head options patch post put"
_PRIMP_CLIENTS = "primp:Client. primp:AsyncClient."
_REMOTE = "pygit2.remotes:Remote."


def _primp(url: object, *_: object, **given: object) -> list[Endpoint]:
    if "://" not in text_of(url):
        return []
    proxy = given.get("proxy") or os.environ.get("PRIMP_PROXY")
    return [first_hop(text_of(url), {"PROXY": proxy, "NOPROXY": "" if proxy else None})]


def _primp_client(client: Any, url: object, *_: object, **__: object) -> list[Endpoint]:
    whole = url if "://" in text_of(url) else getattr(client, "base_url", None)
    return _primp(whole, proxy=client.proxy)


def _git(url: object, *_: object, **__: object) -> list[Endpoint]:
    text = text_of(url)
    if "://" in text:
        return endpoints_at(text)
    # scp's form. One letter before the colon is a drive.
    found = match(r"(?:[^/@]+@)?(\[[^]]+\]|[^/\\:]{2,}):", text)
    return [Endpoint(found[1].strip("[]"), 22)] if found else []


def _crt_http(
    _: object, host_name: object, port: object, *rest: object, **given: object
) -> list[Endpoint]:
    proxy: Any = rest[3] if len(rest) > 3 else given.get("proxy_options")
    return [Endpoint.of(proxy.host_name, proxy.port) if proxy else Endpoint.of(host_name, port)]


PROBES = (
    *rows("primp:", _VERBS, _primp),
    *rows("primp:", "request", lambda method, url, *_, **given: _primp(url, **given)),
    *rows(_PRIMP_CLIENTS, _VERBS, _primp_client),
    *rows(_PRIMP_CLIENTS, "request", lambda self, method, url, *_, **__: _primp_client(self, url)),
    *rows("pygit2:", "clone_repository", _git),
    *rows(_REMOTE, "connect fetch list_heads? ls_remotes?", lambda it, *_, **__: _git(it.url)),
    *rows(_REMOTE, "push", lambda remote, *_, **__: _git(remote.push_url or remote.url)),
    *rows("awscrt.http:", "HttpClientConnection.new Http2ClientConnection.new?", _crt_http),
    AddressProbe("awscrt.websocket:connect", "host"),
    *rows("awscrt.mqtt:Connection.", "connect", lambda it: [Endpoint.of(it.host_name, it.port)]),
    *rows(
        "awscrt.s3:S3Request.",
        "__init__",
        lambda _, *, request, **__: endpoints_at(request.headers.get("Host")),
    ),
)
