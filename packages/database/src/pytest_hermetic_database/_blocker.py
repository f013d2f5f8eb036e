"""The real blocker."""

from pytest_hermetic import Exemption, LibraryProbes
from pytest_hermetic_database._port import DatabaseBlockerPort, NewPool

_DRIVERS = {
    "compiled": """adbc_driver_manager adbc_driver_postgresql adbc_driver_sqlite apsw
        mysql.connector oracledb pymssql pyodbc""",
    "embedded": "_sqlite3 aiosqlite duckdb",
    "mongodb": "pymongo",
    "mysql": "pymysql MySQLdb",
    "postgresql": "psycopg psycopg2 psycopg_pool asyncpg pg8000",
    "redis": "redis valkey",
    "toolkit": "sqlalchemy",
}
_REDIS_CONSTRUCTORS = tuple(
    f"{library}{flavour}.client:{library.title()}.{method}"
    for library in ("redis", "valkey")
    for flavour in ("", ".asyncio")
    for method in ("__init__", "from_url")
)
_CLOSERS = (
    "aiosqlite.core:Connection.close",
    "aiosqlite.cursor:Cursor.close",
    "MySQLdb.cursors:BaseCursor.close",
    "psycopg._server_cursor:ServerCursor.close",
    "psycopg._server_cursor_async:AsyncServerCursor.close",
    "pymongo.asynchronous.mongo_client:AsyncMongoClient.close",
    "pymongo.mongo_client:MongoClient.close",
    "pymongo.synchronous.mongo_client:MongoClient.close",
    "sqlalchemy.engine.base:Connection.close",
    "sqlalchemy.orm.session:Session.close",
)


class DatabasePatchingBlocker(DatabaseBlockerPort):
    """Sees a driver make a client or connect, and use a connection that it made earlier."""

    probes = tuple(
        LibraryProbes(packages, f"pytest_hermetic_database._drivers.{module}:PROBES")
        for module, packages in _DRIVERS.items()
    )
    exemptions = (
        Exemption("a fake builds on the real client", ("fakeredis", "mongomock")),
        Exemption(
            "a client makes its own pool, and is judged by itself",
            _REDIS_CONSTRUCTORS,
            lambda action, _: isinstance(action, NewPool),
        ),
        Exemption("closing is not a use", _CLOSERS, lambda action, _: action.ongoing),
    )
