"""psycopg2, psycopg and asyncpg."""

from collections.abc import Callable
from typing import Any

from pytest_hermetic import CallProbe
from pytest_hermetic_database._drivers import is_the_drivers_own, url, uses
from pytest_hermetic_database._port import DatabaseUse

_SHOWN = ("host", "hostaddr", "port", "dbname", "database", "user")


def _connects(library: str, keyword: str, position: int = 1) -> Callable[..., DatabaseUse]:
    def read(*args: object, **kwargs: object) -> DatabaseUse:
        dsn = args[position] if len(args) > position else kwargs.get(keyword)
        text = dsn.decode(errors="replace") if isinstance(dsn, bytes) else str(dsn or "")
        extras = (f"{name}={kwargs[name]}" for name in _SHOWN if kwargs.get(name))
        return DatabaseUse(library, " ".join(filter(None, (text, *extras))))

    return read


def _makes_pool(library: str, keyword: str, package: str) -> Callable[..., DatabaseUse | None]:
    connects = _connects(library, keyword)

    def read(pool: object, /, *args: object, **kwargs: object) -> DatabaseUse | None:
        return connects(pool, *args, **kwargs) if is_the_drivers_own(pool, package) else None

    return read


def _psycopg(connection: Any) -> str:
    return url("postgresql", connection.info.host, connection.info.port, connection.info.dbname)


def _asyncpg(connection: Any) -> str:
    address = connection._addr
    return url("postgresql", *([address] if isinstance(address, str) else address[:2]))


PROBES = (
    # Every way to a psycopg2 connection, pools included, ends in this constructor.
    CallProbe("psycopg2._psycopg:connection.__init__", _connects("psycopg2", "dsn")),
    *uses(
        "psycopg2",
        "psycopg2._psycopg:cursor",
        "execute executemany callproc copy_from copy_to copy_expert",
        lambda cursor: cursor.connection.dsn,
    ),
    *uses("psycopg2", "psycopg2._psycopg:connection", "commit rollback lobject", lambda c: c.dsn),
    *uses("psycopg2", "psycopg2.pool:AbstractConnectionPool", "_getconn"),
    CallProbe("psycopg.connection:Connection.connect", _connects("psycopg", "conninfo")),
    CallProbe("psycopg.connection_async:AsyncConnection.connect", _connects("psycopg", "conninfo")),
    *(
        CallProbe(f"psycopg.pq:PGconn.{method}", _connects("psycopg", "conninfo"))
        for method in ("connect", "connect_start", "ping")
    ),
    *uses("psycopg", "psycopg.connection:Connection", "wait", _psycopg),
    *uses("psycopg", "psycopg.connection_async:AsyncConnection", "wait", _psycopg),
    *(
        probe
        for pool in ("psycopg_pool:ConnectionPool", "psycopg_pool:AsyncConnectionPool")
        for probe in (
            CallProbe(f"{pool}.__init__", _makes_pool("psycopg", "conninfo", "psycopg_pool")),
            *uses("psycopg", pool, "open getconn", lambda pool: pool.conninfo),
        )
    ),
    CallProbe("asyncpg.connection:connect", _connects("asyncpg", "dsn", position=0)),
    CallProbe("asyncpg.pool:Pool.__init__", _makes_pool("asyncpg", "dsn", "asyncpg")),
    *uses("asyncpg", "asyncpg.pool:Pool", "_acquire"),
    *uses(
        "asyncpg",
        "asyncpg.connection:Connection",
        "execute _execute _executemany _prepare _copy_in _copy_out",
        _asyncpg,
    ),
    *uses("asyncpg", "asyncpg.prepared_stmt:PreparedStatement", "_check_open"),
)
