"""Databases that run inside the process: SQLite and DuckDB."""

import os

from pytest_hermetic import AuditProbe, CallProbe
from pytest_hermetic_database._drivers import uses
from pytest_hermetic_database._port import DatabaseUse

_DUCKDB_QUERIES = """execute executemany sql query from_query query_df append table view values
    table_function read_csv from_csv_auto read_json read_parquet from_parquet from_df from_arrow
    register cursor install_extension load_extension"""
_DUCKDB_RESULTS = """execute fetchall fetchone fetchmany fetchdf fetchnumpy df to_df arrow pl show
    to_arrow_table to_csv write_csv to_parquet write_parquet to_table create insert insert_into"""


def _name(database: object) -> str:
    return os.fsdecode(database) if isinstance(database, bytes | os.PathLike) else str(database)


def _duckdb_connect(database: object = ":memory:", *_: object, **__: object) -> DatabaseUse:
    return DatabaseUse("duckdb", _name(database))


def _duckdb_default(*_: object, **__: object) -> DatabaseUse:
    return DatabaseUse("duckdb", ":default:", ongoing=True)


def _aiosqlite_connect(database: object, **_: object) -> DatabaseUse:
    return DatabaseUse("aiosqlite", _name(database))


PROBES: tuple[AuditProbe | CallProbe, ...] = (
    AuditProbe("sqlite3.connect", lambda database: DatabaseUse("sqlite3", _name(database))),
    *uses(
        "sqlite3",
        "_sqlite3:Connection",
        "execute executemany executescript backup blobopen",
        inspects_caller=True,
    ),
    *uses("sqlite3", "_sqlite3:Cursor", "execute executemany executescript", inspects_caller=True),
    CallProbe("aiosqlite.core:connect", _aiosqlite_connect),
    *uses("aiosqlite", "aiosqlite.core:Connection", "_connect _execute"),
    CallProbe("duckdb:connect", _duckdb_connect),
    *(
        CallProbe(f"duckdb:{name}", _duckdb_default, optional=name != "sql", inspects_caller=True)
        for name in _DUCKDB_QUERIES.split()
    ),
    *uses(
        "duckdb", "duckdb:DuckDBPyConnection", _DUCKDB_QUERIES, optional=True, inspects_caller=True
    ),
    *uses(
        "duckdb", "duckdb:DuckDBPyRelation", _DUCKDB_RESULTS, optional=True, inspects_caller=True
    ),
)
