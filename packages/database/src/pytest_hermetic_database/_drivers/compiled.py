"""These probes see pyodbc, oracledb, pymssql, MySQL Connector, APSW and ADBC use a database."""

from re import search

from pytest_hermetic import CallProbe
from pytest_hermetic_database._blocker import DatabaseUse
from pytest_hermetic_database._drivers import url, uses
from pytest_hermetic_database._rows import ConnectionProbe
from pytest_hermetic_drivers._calls import ODBC_CURSOR, PYMSSQL_CONNECTION

_ADBC_CONNECTION = "commit get_info get_objects get_table_schema get_table_types rollback"
_ADBC_STATEMENT = "execute_partitions execute_query execute_schema execute_update prepare"
_APSW = "backup blob_open deserialize execute executemany pragma serialize __enter__"
_CURSOR = "callproc execute executemany fetchall fetchmany fetchone"
_ORACLE = """changepassword commit createlob gettype ping rollback direct_path_load? fetch_df_all?
    fetch_df_batches? tpc_begin? tpc_commit? tpc_end? tpc_forget? tpc_prepare? tpc_recover?
    tpc_rollback?"""
_ORACLE_CONNECTIONS = "oracledb.connection:Connection oracledb.connection:AsyncConnection"
_ORACLE_CURSOR = f"{_CURSOR} callfunc parse"
_MYSQL = "cmd_query cmd_init_db cmd_stmt_prepare cmd_stmt_execute commit get_rows ping rollback"


def _host(server: object) -> str:
    r"""Take the host out of `tcp:host\instance,port`."""
    found = search(r"(?i)^(?:tcp:)?([^\\,]*)", str(server or "").strip())
    return "" if not found or found[1].lower() in (".", "(local)", "(localdb)") else found[1]


def _odbc(text: object = "", /, *_: object, **given: object) -> DatabaseUse:
    """The string is not shown: a password in braces may hold anything, and so can't be masked."""
    whole = ";".join((str(text), *(f"{key}={value}" for key, value in given.items())))
    server = search(r"(?i)(?:^|;)\s*(?:server|servername|host|hostname)\s*=\{?([^;}]*)", whole)
    if server:
        return DatabaseUse("pyodbc", url("odbc", _host(server[1])))
    name = search(r"(?i)(?:^|;)\s*(?:dsn|database)\s*=\{?([^;}]*)", whole)
    return DatabaseUse("pyodbc", name[1] if name else "")


def _oracle(dsn: object = None, **given: object) -> DatabaseUse:
    address = str(dsn or "").rpartition("@")[2]  # before it are the user and the password
    described = search(r"(?i)\(\s*host\s*=\s*([^)\s]+)", address)
    host = described[1] if described else given.get("host")
    if not host and not address:
        host = getattr(given.get("params"), "host", None)
    if host:
        return DatabaseUse("oracledb", url("oracle", host[0] if isinstance(host, list) else host))
    if dsn and "@" not in str(dsn) and ":" not in address:
        # `host/service` can't be told from `user/password`.
        return DatabaseUse("oracledb", address.partition("/")[0])
    address = address.rpartition("//")[2]
    return DatabaseUse("oracledb", f"oracle://{address}" if search("[:/]", address) else address)


def _pymssql(_: object, /, server: object = ".", *__: object, **___: object) -> DatabaseUse:
    return DatabaseUse("pymssql", url("mssql", _host(server)))


def _mysql(_: object, /, **given: object) -> DatabaseUse:
    host = given.get("unix_socket") or given.get("host")
    return DatabaseUse("mysql.connector", url("mysql", host, given.get("port")))


PROBES = (
    CallProbe("pyodbc:connect", _odbc),
    *uses("pyodbc", "pyodbc:Connection", "commit execute getinfo rollback set_attr __exit__"),
    *uses("pyodbc", "pyodbc:Cursor", ODBC_CURSOR),
    CallProbe("oracledb.connection:connect_async", _oracle),
    *(
        CallProbe(f"oracledb.{owner}.__init__", lambda _, /, *args, **kw: _oracle(*args, **kw))
        for owner in ("connection:Connection", "pool:BaseConnectionPool")
    ),
    *uses("oracledb", _ORACLE_CONNECTIONS, _ORACLE),
    *uses("oracledb", "oracledb.cursor:Cursor oracledb.cursor:AsyncCursor", _ORACLE_CURSOR),
    *uses("oracledb", "oracledb.pool:ConnectionPool oracledb.pool:AsyncConnectionPool", "acquire"),
    *uses("oracledb", "oracledb.lob:LOB oracledb.lob:AsyncLOB", "read size trim write"),
    ConnectionProbe("oracledb.cursor:Cursor.__next__", "oracledb"),
    ConnectionProbe("oracledb.cursor:AsyncCursor.__anext__", "oracledb"),
    CallProbe("pymssql._mssql:MSSQLConnection.__init__", _pymssql),
    *uses("pymssql", "pymssql._mssql:MSSQLConnection", PYMSSQL_CONNECTION),
    *uses("pymssql", "pymssql._pymssql:Connection", "autocommit bulk_copy commit rollback"),
    *uses("pymssql", "pymssql._pymssql:Cursor", f"{_CURSOR} nextset __next__"),
    CallProbe("mysql.connector.abstracts:MySQLConnectionAbstract.connect", _mysql),
    *uses("mysql.connector", "mysql.connector.connection:MySQLConnection", _MYSQL),
    *uses("mysql.connector", "mysql.connector.connection_cext:CMySQLConnection", _MYSQL),
    ConnectionProbe("apsw:Connection.__init__", "apsw", "filename"),
    *uses("apsw", "apsw:Connection", _APSW),
    *uses("apsw", "apsw:Cursor", "execute executemany fetchall fetchone __next__"),
    *(
        ConnectionProbe(f"adbc_driver_{name}:connect", "adbc", "uri")
        for name in ("manager.dbapi", "postgresql", "sqlite")
    ),
    *uses("adbc", "adbc_driver_manager._lib:AdbcConnection", _ADBC_CONNECTION),
    *uses("adbc", "adbc_driver_manager._lib:AdbcStatement", _ADBC_STATEMENT),
)
