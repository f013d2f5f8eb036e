"""psycopg2, psycopg, asyncpg and pg8000."""

from collections.abc import Callable
from functools import partial
from typing import Any

from pytest_hermetic import CallProbe
from pytest_hermetic_database._blocker import DatabaseUse
from pytest_hermetic_database._drivers import is_the_drivers_own, url, uses
from pytest_hermetic_drivers import Connector, postgres_connectors

_FETCHES = "fetchone fetchmany fetchall scroll"
_PSYCOPG2_CONNECTION = """commit rollback cancel lobject poll reset set_client_encoding
    set_isolation_level set_session tpc_begin tpc_commit tpc_prepare tpc_recover tpc_rollback"""
_LIBPQ = """exec_ exec_params exec_prepared prepare describe_portal describe_prepared close_portal
    close_prepared send_query send_query_params send_query_prepared send_prepare
    send_describe_portal send_describe_prepared send_close_portal send_close_prepared
    send_flush_request put_copy_data put_copy_end get_copy_data get_result consume_input flush
    notifies pipeline_sync change_password encrypt_password reset reset_start reset_poll
    get_cancel cancel_conn"""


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
        return _connects(row, *[pool] * is_method, *args, **given)

    return read


def _psycopg(connection: Any) -> str:
    return url("postgresql", connection.info.host, connection.info.port, connection.info.dbname)


def _psycopg_cursor(cursor: Any) -> str:
    return _psycopg(cursor.connection)


def _libpq(pgconn: Any) -> str:
    return url("postgresql", pgconn.host.decode(), pgconn.port.decode(), pgconn.db.decode())


def _asyncpg_resource(resource: Any) -> str:
    return _asyncpg(resource._connection)


def _asyncpg(connection: Any) -> str:
    address = connection._addr
    return url("postgresql", *([address] if isinstance(address, str) else address[:2]))


PROBES = (
    *(CallProbe(row.target, partial(_connects, row)) for row in postgres_connectors()),
    *uses(
        "psycopg2",
        "psycopg2._psycopg:cursor",
        f"execute executemany callproc copy_from copy_to copy_expert __next__ {_FETCHES}",
        lambda cursor: cursor.connection.dsn,
    ),
    *uses("psycopg2", "psycopg2._psycopg:connection", _PSYCOPG2_CONNECTION, lambda c: c.dsn),
    *uses("psycopg2", "psycopg2._psycopg:lobject", "export read seek tell truncate unlink write"),
    *uses(
        "psycopg2",
        "psycopg2._psycopg:ReplicationCursor",
        "start_replication_expert consume_stream read_message send_feedback",
        lambda cursor: cursor.connection.dsn,
    ),
    *uses("psycopg2", "psycopg2.pool:AbstractConnectionPool", "_getconn"),
    *uses("psycopg", "psycopg.connection:Connection", "wait", _psycopg),
    *uses("psycopg", "psycopg.connection_async:AsyncConnection", "wait", _psycopg),
    *(
        probe
        for kind, step in (("", "__next__"), ("Async", "__anext__"))
        for cls, methods, describe in (
            ("Connection", "cancel cancel_safe", _psycopg),
            ("Cursor", f"{_FETCHES} {step} nextset results set_result", _psycopg_cursor),
            ("ServerCursor", step, _psycopg_cursor),
        )
        for probe in uses("psycopg", f"psycopg:{kind}{cls}", methods, describe, optional=True)
    ),
    *uses("psycopg", "psycopg.pq:PGconn", _LIBPQ, _libpq, optional=True),
    *(
        probe
        for pool in ("psycopg_pool:ConnectionPool", "psycopg_pool:AsyncConnectionPool")
        for probe in (
            CallProbe(f"{pool}.__init__", _makes_pool("psycopg", "psycopg_pool")),
            *uses("psycopg", pool, "open getconn wait check resize", lambda pool: pool.conninfo),
            *uses("psycopg", pool, "drain", lambda pool: pool.conninfo, optional=True),
        )
    ),
    CallProbe("asyncpg.pool:Pool.__init__", _makes_pool("asyncpg", "asyncpg")),
    *uses("asyncpg", "asyncpg.pool:Pool", "_acquire"),
    *uses(
        "asyncpg",
        "asyncpg.connection:Connection",
        """execute _execute _executemany _prepare _copy_in _copy_out add_listener remove_listener
        reset reload_schema_state set_type_codec set_builtin_type_codec reset_type_codec""",
        _asyncpg,
    ),
    # The public methods only make a coroutine. The traffic is inside these.
    *(
        probe
        for owner, methods in (
            ("prepared_stmt:PreparedStatement", "_PreparedStatement__do_execute"),
            ("cursor:BaseCursor", "_bind _bind_exec _exec _close_portal"),
            ("cursor:CursorIterator", "__anext__"),
        )
        for probe in uses("asyncpg", f"asyncpg.{owner}", methods, _asyncpg_resource)
    ),
    *uses(
        "pg8000",
        "pg8000.core:CoreConnection",
        "execute_simple execute_unnamed execute_named prepare_statement",
    ),
)
