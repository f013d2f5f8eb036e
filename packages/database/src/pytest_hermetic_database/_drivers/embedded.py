"""SQLite and DuckDB run inside the process, and open no socket. These probes see their use."""

import os
from functools import partial

from pytest_hermetic import AuditProbe, CallProbe
from pytest_hermetic_database._blocker import DatabaseUse
from pytest_hermetic_database._drivers import uses

_SQLITE_CONNECTION = """execute executemany executescript backup blobopen commit rollback __exit__
    iterdump serialize deserialize interrupt create_aggregate create_collation create_function
    create_window_function set_authorizer set_progress_handler set_trace_callback setlimit setconfig
    enable_load_extension load_extension"""
_SQLITE_CURSOR = "execute executemany executescript fetchone fetchmany fetchall __next__"
_DUCKDB_FETCHES = """fetchall fetchone fetchmany fetchdf fetchnumpy fetch_df fetch_df_chunk df arrow
    pl tf torch fetch_arrow_table fetch_arrow_reader fetch_record_batch to_arrow_table
    to_arrow_reader"""
_DUCKDB_QUERIES = f"""execute executemany sql query from_query query_df append table view values
    table_function read_csv from_csv_auto read_json read_parquet from_parquet from_df from_arrow
    register unregister cursor duplicate install_extension load_extension begin commit rollback
    abort checkpoint interrupt appender query_appender complete create_function remove_function
    register_filesystem unregister_filesystem enable_profiling disable_profiling get_table_names
    extract_statements write_csv {_DUCKDB_FETCHES}"""
_DUCKDB_RESULTS = f"""execute to_df show to_csv write_csv to_parquet write_parquet to_table create
    insert insert_into update create_view to_view query explain iter_rows to_dicts materialize
    preview __len__ __str__ __arrow_c_stream__ {_DUCKDB_FETCHES}"""


def _name(database: object) -> str:
    return os.fsdecode(database) if isinstance(database, bytes | os.PathLike) else str(database)


def _duckdb_connect(database: object = ":memory:", *_: object, **__: object) -> DatabaseUse:
    return DatabaseUse("duckdb", _name(database))


def _duckdb_default(*_: object, **__: object) -> DatabaseUse:
    return DatabaseUse("duckdb", ":default:", ongoing=True)


def _aiosqlite_connect(database: object, **_: object) -> DatabaseUse:
    return DatabaseUse("aiosqlite", _name(database))


# DuckDB looks among its caller's variables for a table that a query names.
_duckdb_uses = partial(uses, "duckdb", optional=True, inspects_caller=True)

PROBES: tuple[AuditProbe | CallProbe, ...] = (
    AuditProbe("sqlite3.connect", lambda database: DatabaseUse("sqlite3", _name(database))),
    # Which methods there are depends on how SQLite was built.
    *uses(
        "sqlite3", "_sqlite3:Connection", _SQLITE_CONNECTION, optional=True, inspects_caller=True
    ),
    *uses("sqlite3", "_sqlite3:Cursor", _SQLITE_CURSOR, inspects_caller=True),
    *uses("sqlite3", "_sqlite3:Blob", "read write __getitem__ __setitem__"),
    CallProbe("aiosqlite.core:connect", _aiosqlite_connect),
    *uses("aiosqlite", "aiosqlite.core:Connection", "_connect _execute interrupt iterdump"),
    CallProbe("duckdb:connect", _duckdb_connect),
    *(
        CallProbe(f"duckdb:{name}", _duckdb_default, optional=name != "sql", inspects_caller=True)
        for name in _DUCKDB_QUERIES.split()
    ),
    *_duckdb_uses("duckdb:DuckDBPyConnection", _DUCKDB_QUERIES),
    *_duckdb_uses("duckdb:DuckDBPyRelation", _DUCKDB_RESULTS),
)
