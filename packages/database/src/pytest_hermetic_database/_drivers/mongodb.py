"""PyMongo, and so Motor. Its modules moved in version 4.9."""

from typing import Any

from pytest_hermetic import CallProbe
from pytest_hermetic_database._blocker import DatabaseUse
from pytest_hermetic_database._drivers import is_the_drivers_own, url, uses


def _client_made(
    client: object, /, host: object = None, port: object = None, *_: object, **__: object
) -> DatabaseUse | None:
    if not is_the_drivers_own(client, "pymongo"):
        return None
    hosts = ",".join(map(str, host)) if isinstance(host, list | tuple) else str(host or "")
    return DatabaseUse("pymongo", hosts if "://" in hosts else url("mongodb", hosts, port))


def _servers(topology: Any) -> str:
    return url("mongodb", *next(iter(topology.description.server_descriptions())))


def _cursor(cursor: Any) -> str:
    return _servers(cursor._collection.database.client._topology)


# A cursor hands out the batch that it holds without choosing a server.
_CURSORS = (
    "pymongo.synchronous.cursor:Cursor",
    "pymongo.synchronous.command_cursor:CommandCursor",
    "pymongo.asynchronous.cursor:AsyncCursor",
    "pymongo.asynchronous.command_cursor:AsyncCommandCursor",
)

PROBES = (
    *(
        probe
        for cursor in _CURSORS
        for probe in uses("pymongo", cursor, "next to_list _try_next", _cursor, optional=True)
    ),
    CallProbe("pymongo:MongoClient.__init__", _client_made),
    CallProbe("pymongo:AsyncMongoClient.__init__", _client_made, optional=True),
    *(
        probe
        for package in ("pymongo", "pymongo.synchronous", "pymongo.asynchronous")
        for probe in uses(
            "pymongo", f"{package}.topology:Topology", "open select_servers", _servers
        )
    ),
)
