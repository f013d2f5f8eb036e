"""gRPC opens its sockets in C. So these probes judge a channel or a call by its target."""

import weakref
from typing import Any

from pytest_hermetic import CallProbe, ResultProbe
from pytest_hermetic_network._addresses import host_and_port
from pytest_hermetic_network._hosts import text_of
from pytest_hermetic_network._rows import calls
from pytest_hermetic_network._traffic import CONNECT, LISTEN, USE, Endpoint, Traffic

_SINGLE_REPLIES = "grpc._channel:_UnaryUnaryMultiCallable. grpc._channel:_StreamUnaryMultiCallable."
_SERVERS = "grpc._server:_Server. grpc.aio._server:Server."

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
    *calls(_SINGLE_REPLIES, "__call__ with_call future", _sync_call),
    CallProbe("grpc._channel:_UnaryStreamMultiCallable.__call__", _sync_call),
    CallProbe("grpc._channel:_SingleThreadedUnaryStreamMultiCallable.__call__", _sync_call),
    CallProbe("grpc._channel:_StreamStreamMultiCallable.__call__", _sync_call),
    CallProbe("grpc.aio._channel:Channel.__init__", _channel),
    ResultProbe("grpc.aio._channel:Channel.__init__", _note_target),
    CallProbe("grpc.aio._channel:Channel.channel_ready", _aio_call),
    CallProbe("grpc.aio._channel:UnaryUnaryMultiCallable.__call__", _aio_call),
    CallProbe("grpc.aio._channel:UnaryStreamMultiCallable.__call__", _aio_call),
    CallProbe("grpc.aio._channel:StreamUnaryMultiCallable.__call__", _aio_call),
    CallProbe("grpc.aio._channel:StreamStreamMultiCallable.__call__", _aio_call),
    *calls(_SERVERS, "add_insecure_port add_secure_port", _port),
)
