"""The database and network blockers both probe the calls of drivers, and share these parts.

Each table lists the methods of one class that reach its server.
"""

import sys
from functools import cache
from inspect import signature
from operator import attrgetter

ODBC_CURSOR = """cancel columns commit execute executemany fetchall fetchmany fetchone fetchval
    foreignKeys getTypeInfo nextset primaryKeys procedureColumns procedures rollback rowIdColumns
    rowVerColumns skip statistics tables __next__"""
PYMSSQL_CONNECTION = """execute_non_query execute_query execute_row execute_scalar init_procedure
    select_db"""
PSYCOPG2_CONNECTION = """commit rollback cancel lobject poll reset set_client_encoding
    set_isolation_level set_session tpc_begin tpc_commit tpc_prepare tpc_recover tpc_rollback"""
PSYCOPG2_REPLICATION = "start_replication_expert consume_stream read_message send_feedback"
LIBPQ = """exec_ exec_params exec_prepared prepare describe_portal describe_prepared close_portal
    close_prepared send_query send_query_params send_query_prepared send_prepare
    send_describe_portal send_describe_prepared send_close_portal send_close_prepared
    put_copy_data put_copy_end get_copy_data pipeline_sync change_password encrypt_password
    reset reset_start get_cancel cancel_conn"""
MYSQLDB_CONNECTION = """autocommit change_user discard_result dump_debug_info kill next_result
    read_query_result send_query set_character_set set_server_option shutdown stat store_result
    use_result"""


@cache
def position_of(target: str, argument: str) -> int:
    """Return the index of a named parameter of `module:function`, counting any `self`."""
    module, _, path = target.partition(":")
    try:
        function = attrgetter(path)(sys.modules[module])
        parameters = signature(getattr(function, "__func__", function)).parameters
        if parameters[argument].kind is parameters[argument].KEYWORD_ONLY:
            return sys.maxsize
        return list(parameters).index(argument)
    except (AttributeError, KeyError, TypeError, ValueError):  # Compiled code has no signature.
        return int("." in path)
