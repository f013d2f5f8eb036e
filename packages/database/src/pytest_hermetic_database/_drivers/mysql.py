"""These probes see PyMySQL and mysqlclient connect, and use a connection that is open."""

from typing import Any

from pytest_hermetic import CallProbe
from pytest_hermetic_database._blocker import DatabaseUse
from pytest_hermetic_database._drivers import is_the_drivers_own, url, uses
from pytest_hermetic_drivers._calls import MYSQLDB_CONNECTION

_PYMYSQL_CONNECTION = "connect _execute_command _read_packet write_packet"


def _from_arguments(host: object = None, *_: object, **given: object) -> str:
    database = given.get("database") or given.get("db")
    return url("mysql", given.get("unix_socket") or host, given.get("port"), database)


def _pymysql_made(connection: object, /, *args: object, **kwargs: object) -> DatabaseUse | None:
    if not is_the_drivers_own(connection, "pymysql"):
        return None
    return DatabaseUse("pymysql", _from_arguments(*args, **kwargs))


def _pymysql(connection: Any) -> str:
    return url("mysql", connection.unix_socket or connection.host, connection.port)


PROBES = (
    CallProbe("pymysql.connections:Connection.__init__", _pymysql_made),
    *uses("pymysql", "pymysql.connections:Connection", _PYMYSQL_CONNECTION, _pymysql),
    # Every way of reading a cursor's rows begins with this check.
    *uses("pymysql", "pymysql.cursors:Cursor", "_check_executed", lambda c: _pymysql(c.connection)),
    CallProbe(
        "MySQLdb._mysql:connection.__init__",
        lambda _, /, *args, **kwargs: DatabaseUse("MySQLdb", _from_arguments(*args, **kwargs)),
    ),
    *uses("MySQLdb", "MySQLdb._mysql:connection", "query commit rollback ping select_db"),
    *uses("MySQLdb", "MySQLdb._mysql:connection", MYSQLDB_CONNECTION, optional=True),
    *uses("MySQLdb", "MySQLdb._mysql:result", "fetch_row data_seek discard", optional=True),
    *uses("MySQLdb", "MySQLdb.cursors:BaseCursor", "_check_executed"),
)
