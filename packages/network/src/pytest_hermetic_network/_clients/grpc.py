"""gRPC, sync and aio, whose core opens its sockets in C."""

import weakref
from typing import Any

from pytest_hermetic import CallProbe, ResultProbe
from pytest_hermetic_network._addresses import host_and_port
from pytest_hermetic_network._hosts import text_of
from pytest_hermetic_network._traffic import CONNECT, LISTEN, USE, Endpoint, Traffic

_SYNC_CALLS = {
    "_UnaryUnaryMultiCallable": ("__call__", "with_call", "future"),
    "_StreamUnaryMultiCallable": ("__call__", "with_call", "future"),
    "_UnaryStreamMultiCallable": ("__call__",),
    "_SingleThreadedUnaryStreamMultiCallable": ("__call__",),
    "_StreamStreamMultiCallable": ("__call__",),
}
_AIO_CALLS = ("UnaryUnary", "UnaryStream", "StreamUnary", "StreamStream")

_aio_targets: weakref.WeakKeyDictionary[Any, object] = weakref.WeakKeyDictionary()


def _endpoints(target: object) -> list[Endpoint]:
    """Read a target in gRPC's naming syntax."""
    text = text_of(target)
    scheme, _, rest = text.partition(":")
    if scheme in ("unix", "unix-abstract"):
        path = rest.removeprefix("//")
        return [Endpoint(path if path.startswith("/") else f"./{path}", 0)]
    if scheme in ("ipv4", "ipv6"):
        return [host_and_port(each, 443) for each in rest.lstrip("/").split(",")]
    if rest.startswith("/") or (scheme == "dns" and not rest.isdecimal()):
        text = rest.rpartition("/")[2]
    return [host_and_port(text, 443)]


def _channel(channel: object, target: object, *_: object, **__: object) -> Traffic:
    return Traffic(CONNECT, _endpoints(target))


def _port(server: object, address: object, *_: object, **__: object) -> Traffic:
    return Traffic(LISTEN, _endpoints(address))


def _sync_call(owner: Any, /, *_: object, **__: object) -> Traffic:
    return Traffic(USE, _endpoints(getattr(owner, "_target", "")))


def _aio_call(owner: Any, /, *_: object, **__: object) -> Traffic:
    channel = getattr(owner, "_references", [owner])[0]
    return Traffic(USE, _endpoints(_aio_targets.get(channel, "")))


def _note_target(_: object, channel: object, target: object, *__: object, **___: object) -> None:
    _aio_targets[channel] = target


PROBES: tuple[CallProbe | ResultProbe, ...] = (
    CallProbe("grpc._channel:Channel.__init__", _channel),
    CallProbe("grpc._channel:Channel.subscribe", _sync_call),
    *(
        CallProbe(f"grpc._channel:{kind}.{method}", _sync_call)
        for kind, methods in _SYNC_CALLS.items()
        for method in methods
    ),
    CallProbe("grpc.aio._channel:Channel.__init__", _channel),
    ResultProbe("grpc.aio._channel:Channel.__init__", _note_target),
    CallProbe("grpc.aio._channel:Channel.channel_ready", _aio_call),
    *(
        CallProbe(f"grpc.aio._channel:{kind}MultiCallable.__call__", _aio_call)
        for kind in _AIO_CALLS
    ),
    *(
        CallProbe(f"{server}.add_{kind}_port", _port)
        for server in ("grpc._server:_Server", "grpc.aio._server:Server")
        for kind in ("insecure", "secure")
    ),
)
