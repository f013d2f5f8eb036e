"""librdkafka, ZeroMQ and libmemcached connect in C. These probes tell where each goes."""

import weakref
from typing import Any

from pytest_hermetic import ResultProbe
from pytest_hermetic_network._hosts import is_socket_path, text_of
from pytest_hermetic_network._rows import Clients, endpoints_at, rows
from pytest_hermetic_network._traffic import LISTEN, USE, Endpoint

_PRODUCER = """abort_transaction cluster_id? commit_transaction flush init_transactions list_topics
    poll produce produce_batch? send_offsets_to_transaction"""
_CONSUMER = """assign cluster_id? commit committed consume get_watermark_offsets incremental_assign
    list_topics offsets_for_times poll resume seek subscribe"""
_ADMIN = """alter_configs alter_consumer_group_offsets alter_user_scram_credentials cluster_id?
    create_acls create_partitions create_topics delete_acls delete_consumer_groups delete_records?
    delete_topics describe_acls describe_cluster describe_configs describe_consumer_groups
    describe_topics describe_user_scram_credentials elect_leaders? incremental_alter_configs
    list_consumer_group_offsets list_consumer_groups list_groups list_offsets list_topics poll"""
_ZMQ_USES = "send recv recv_into? poll"
_MEMCACHED = """add add_multi append cas decr delete delete_multi flush_all get get_multi get_stats
    gets incr incr_multi prepend replace set set_multi touch"""

_peers: weakref.WeakKeyDictionary[Any, dict[str, list[Endpoint]]] = weakref.WeakKeyDictionary()


def _brokers(_: object, config: object = None, /, *__: object, **given: object) -> list[Endpoint]:
    """A client dials these from a thread of its own as soon as it is made."""
    settings = (config if isinstance(config, dict) else {}) | given
    if text_of(settings.get("test.mock.num.brokers")) not in ("", "0"):
        return [Endpoint("127.0.0.1", 0)]  # the built-in mock cluster listens on loopback
    brokers = settings.get("bootstrap.servers") or settings.get("metadata.broker.list")
    return endpoints_at(text_of(brokers).replace(",", " ").split())


def _zmq(_: object, addr: object) -> list[Endpoint]:
    scheme, is_url, rest = text_of(addr).partition("://")
    # Before a semicolon stands the interface to send from.
    return endpoints_at(f"{scheme}://{rest.rpartition(';')[2]}") if is_url else []


def _connected(_: object, socket: object, addr: str) -> None:
    _peers.setdefault(socket, {})[addr] = _zmq(socket, addr)


def _bound(_: object, socket: object, addr: str) -> None:
    _peers.setdefault(socket, {})[addr] = [
        each if is_socket_path(each.host) else Endpoint("localhost", each.port)
        for each in _zmq(socket, addr)
    ]


def _parted(_: object, socket: object, addr: object) -> None:
    _peers.get(socket, {}).pop(text_of(addr), None)


def _peers_of(socket: Any, /, *_: object, **__: object) -> list[Endpoint]:
    return [each for endpoints in _peers.get(socket, {}).values() for each in endpoints]


def _caches(client: object, /, *_: object, **__: object) -> list[Endpoint]:
    addresses = getattr(client, "addresses", ())
    plain = [each.removeprefix("udp:") if isinstance(each, str) else each[:2] for each in addresses]
    return endpoints_at(plain)


_kafka = Clients(_brokers)

PROBES = (
    *_kafka.rows("confluent_kafka.cimpl:Producer", "__init__", _PRODUCER),
    *_kafka.rows("confluent_kafka.cimpl:Consumer", "__init__", _CONSUMER),
    *_kafka.rows("confluent_kafka.cimpl:_AdminClientImpl", "__init__", _ADMIN),
    *_kafka.rows("confluent_kafka.cimpl:ShareConsumer", "__init__?", "poll? subscribe?"),
    *rows("zmq.sugar.socket:Socket.", "connect", _zmq),
    *rows("zmq.sugar.socket:Socket.", "bind", _zmq, LISTEN),
    ResultProbe("zmq.sugar.socket:Socket.connect", _connected),
    ResultProbe("zmq.sugar.socket:Socket.bind", _bound),
    ResultProbe("zmq.sugar.socket:Socket.disconnect", _parted),
    ResultProbe("zmq.sugar.socket:Socket.unbind", _parted),
    *rows("zmq.sugar.socket:Socket. zmq._future:_AsyncSocket.", _ZMQ_USES, _peers_of, USE),
    *rows("zmq._future:_AsyncSocket.", "send_multipart recv_multipart", _peers_of, USE),
    *rows("pylibmc.client:Client.", _MEMCACHED, _caches),
)
