"""These probes see psycopg2, psycopg, asyncpg and pg8000 connect, and use an open connection."""

from collections.abc import Callable
from functools import partial
from typing import Any

from pytest_hermetic import CallProbe
from pytest_hermetic_database._blocker import DatabaseUse
from pytest_hermetic_database._drivers import is_the_drivers_own, url, uses
from pytest_hermetic_drivers import Connector, postgres_connectors
from pytest_hermetic_drivers._calls import LIBPQ, PSYCOPG2_CONNECTION, PSYCOPG2_REPLICATION

_FETCHES = "fetchone fetchmany fetchall scroll"
_PSYCOPG2_CURSOR = f"execute executemany callproc copy_from copy_to copy_expert __next__ {_FETCHES}"
_PSYCOPG_CURSOR = f"{_FETCHES} nextset results set_result"
_PGCONN = f"{LIBPQ} send_flush_request get_result consume_input flush notifies reset_poll"
_POOLS = "psycopg_pool:ConnectionPool psycopg_pool:AsyncConnectionPool"
_ASYNCPG = """execute _execute _executemany _prepare _copy_in _copy_out add_listener remove_listener
    reset reload_schema_state set_type_codec set_builtin_type_codec reset_type_codec"""
_PG8000 = "execute_simple execute_unnamed execute_named prepare_statement"


def _connects(row: Connector, /, *args: object, **given: object) -> DatabaseUse | None:
    asked = row.read(args, given, {})
    return None if asked is None else DatabaseUse(row.library, asked.written)


def _makes_pool(library: str, package: str) -> Callable[..., DatabaseUse | None]:
    """A pool takes its address as the driver's first way to connect does."""
    row = next(each for each in postgres_connectors() if each.library == library)

    def read(pool: object, /, *args: object, **given: object) -> DatabaseUse | None:
        if not is_the_drivers_own(pool, package):
            return None
        is_method = "." in row.target.partition(":")[2]
        arguments = (pool, *args) if is_method else args
        return _connects(row, *arguments, **given)

    return read


def _psycopg(connection: Any) -> str:
    return url("postgresql", connection.info.host, connection.info.port, connection.info.dbname)


def _libpq(pgconn: Any) -> str:
    return url("postgresql", pgconn.host.decode(), pgconn.port.decode(), pgconn.db.decode())


def _asyncpg(connection: Any) -> str:
    address = connection._addr
    return url("postgresql", *([address] if isinstance(address, str) else address[:2]))


_psycopg2_cursor = partial(uses, "psycopg2", describe=lambda cursor: cursor.connection.dsn)
_psycopg_cursor = partial(
    uses, "psycopg", describe=lambda cursor: _psycopg(cursor.connection), optional=True
)
_asyncpg_resource = partial(uses, "asyncpg", describe=lambda each: _asyncpg(each._connection))

PROBES = (
    *(CallProbe(row.target, partial(_connects, row)) for row in postgres_connectors()),
    *uses("psycopg2", "psycopg2._psycopg:connection", PSYCOPG2_CONNECTION, lambda c: c.dsn),
    *_psycopg2_cursor("psycopg2._psycopg:cursor", _PSYCOPG2_CURSOR),
    *_psycopg2_cursor("psycopg2._psycopg:ReplicationCursor", PSYCOPG2_REPLICATION),
    *uses("psycopg2", "psycopg2._psycopg:lobject", "export read seek tell truncate unlink write"),
    *uses("psycopg2", "psycopg2.pool:AbstractConnectionPool", "_getconn"),
    *uses("psycopg", "psycopg.connection:Connection", "wait", _psycopg),
    *uses("psycopg", "psycopg.connection_async:AsyncConnection", "wait", _psycopg),
    *uses("psycopg", "psycopg:Connection", "cancel? cancel_safe?", _psycopg),
    *uses("psycopg", "psycopg:AsyncConnection", "cancel? cancel_safe?", _psycopg),
    *_psycopg_cursor("psycopg:Cursor psycopg:AsyncCursor", _PSYCOPG_CURSOR),
    *_psycopg_cursor("psycopg:Cursor psycopg:ServerCursor", "__next__"),
    *_psycopg_cursor("psycopg:AsyncCursor psycopg:AsyncServerCursor", "__anext__"),
    *uses("psycopg", "psycopg.pq:PGconn", _PGCONN, _libpq, optional=True),
    CallProbe("psycopg_pool:ConnectionPool.__init__", _makes_pool("psycopg", "psycopg_pool")),
    CallProbe("psycopg_pool:AsyncConnectionPool.__init__", _makes_pool("psycopg", "psycopg_pool")),
    *uses("psycopg", _POOLS, "open getconn wait check resize drain?", lambda pool: pool.conninfo),
    CallProbe("asyncpg.pool:Pool.__init__", _makes_pool("asyncpg", "asyncpg")),
    *uses("asyncpg", "asyncpg.pool:Pool", "_acquire"),
    *uses("asyncpg", "asyncpg.connection:Connection", _ASYNCPG, _asyncpg),
    # The public methods only make a coroutine. The traffic is inside these.
    *_asyncpg_resource("asyncpg.prepared_stmt:PreparedStatement", "_PreparedStatement__do_execute"),
    *_asyncpg_resource("asyncpg.cursor:BaseCursor", "_bind _bind_exec _exec _close_portal"),
    *_asyncpg_resource("asyncpg.cursor:CursorIterator", "__anext__"),
    *uses("pg8000", "pg8000.core:CoreConnection", _PG8000),
)
