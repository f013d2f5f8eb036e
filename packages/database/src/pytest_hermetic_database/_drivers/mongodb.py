"""These probes see PyMongo, and so Motor. Its modules moved in 4.9, so both places are listed."""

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
_CURSORS = """pymongo.synchronous.cursor:Cursor pymongo.synchronous.command_cursor:CommandCursor
    pymongo.asynchronous.cursor:AsyncCursor
    pymongo.asynchronous.command_cursor:AsyncCommandCursor"""
_TOPOLOGIES = """pymongo.topology:Topology pymongo.synchronous.topology:Topology
    pymongo.asynchronous.topology:Topology"""

PROBES = (
    CallProbe("pymongo:MongoClient.__init__", _client_made),
    CallProbe("pymongo:AsyncMongoClient.__init__", _client_made, optional=True),
    *uses("pymongo", _TOPOLOGIES, "open select_servers", _servers),
    *uses("pymongo", _CURSORS, "next to_list _try_next", _cursor, optional=True),
)
