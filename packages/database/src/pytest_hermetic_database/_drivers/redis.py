"""These probes see redis-py, or its fork valkey-py, make a client or a pool and use it."""

from collections.abc import Iterator
from typing import Any

from pytest_hermetic import CallProbe
from pytest_hermetic_database._blocker import DatabaseUse, NewPool
from pytest_hermetic_database._drivers import is_the_drivers_own
from pytest_hermetic_drivers import redis_destination


def _probes(library: str, package: str) -> Iterator[CallProbe]:
    def use(
        given: Any, connection_class: object, kind: type[DatabaseUse] = DatabaseUse, **how: bool
    ) -> DatabaseUse | None:
        asked = redis_destination(library, given, connection_class)
        return None if asked is None else kind(library, asked.written, **how)

    def client_made(client: object, /, *args: object, **given: Any) -> DatabaseUse | None:
        if not is_the_drivers_own(client, library):
            return None
        pool = given.get("connection_pool")
        if pool is None:
            return use(given | dict(zip(("host", "port"), args, strict=False)), None)
        connection_class = getattr(pool, "connection_class", object)
        return use(getattr(pool, "connection_kwargs", {}), connection_class, ongoing=True)

    def pool_made(pool: object, /, *args: object, **given: Any) -> DatabaseUse | None:
        connection_class = args[0] if args else given.get("connection_class")
        return use(given, connection_class, NewPool) if is_the_drivers_own(pool, library) else None

    def cluster_made(client: object, /, *args: object, **given: Any) -> DatabaseUse | None:
        if not is_the_drivers_own(client, library):
            return None
        given |= zip(("host", "port"), args, strict=False)
        nodes = given.get("startup_nodes")
        if isinstance(nodes, list | tuple) and nodes:
            given |= {"host": nodes[0].host, "port": nodes[0].port}
        found = use(given, given.get("connection_class"))
        return DatabaseUse(library, given["url"]) if found and given.get("url") else found

    def used(connection: object, /, *_: object, **__: object) -> DatabaseUse | None:
        return use(connection, connection, ongoing=True)

    yield CallProbe(f"{package}.client:{library.title()}.__init__", client_made)
    yield CallProbe(f"{package}.cluster:{library.title()}Cluster.__init__", cluster_made)
    yield CallProbe(f"{package}.connection:ConnectionPool.__init__", pool_made)
    connection = f"{package}.connection:AbstractConnection"
    for method in ("connect", "send_packed_command", "can_read", "read_response"):
        yield CallProbe(f"{connection}.{method}", used, optional=method == "can_read")


PROBES = (
    *_probes("redis", "redis"),
    *_probes("redis", "redis.asyncio"),
    *_probes("valkey", "valkey"),
    *_probes("valkey", "valkey.asyncio"),
)
