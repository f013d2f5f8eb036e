"""libpq, libmysqlclient and DuckDB connect in C. These probes tell which server each reaches."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from re import findall, match, search, sub
from typing import Any

from pytest_hermetic import CallProbe, ResultProbe
from pytest_hermetic_drivers import Connector, in_the_end, postgres_connectors
from pytest_hermetic_drivers import _calls as methods
from pytest_hermetic_network._addresses import endpoints_of, servers_in
from pytest_hermetic_network._rows import calls
from pytest_hermetic_network._stores import servers_of
from pytest_hermetic_network._traffic import CONNECT, USE, Endpoint, Traffic

# A quoted string where DuckDB takes it for a source, and not for a value.
_DUCKDB_SOURCE = (
    r"(?i)(?:\b(?:from|join|copy\b[^;]*?\bto|(?:ex|im)port\s+database|attach(?:\s+database)?(?:\s+if\s+not\s+exists)?)\s+"
    r"|\b(?:read_\w+|\w+_scan|parquet_\w+|glob)\s*\(\s*\[?\s*)'([^']*)'"
)
# Comments, and the places where FROM comes before a value. A string is matched to pass over it.
_DUCKDB_NO_SOURCE = (
    r"(?is)('[^']*')|--[^\n]*|/\*.*?\*/|\bdistinct\s+from\b"
    r"|\b(?:trim|extract|substring)\s*\((?:'[^']*'|[^()'])*?\bfrom\b"
)
# Neither function loads an extension.
_DUCKDB_ENDPOINTS = """
    select regexp_extract(secret_string, 'endpoint=([^;]*)', 1) from duckdb_secrets()
    where type in ('s3', 'r2')
    union all select value from duckdb_settings() where name = 's3_endpoint'"""
_MOTHERDUCK = Endpoint("api.motherduck.com", 443)
_CONNECTION_BAD = 1

# By id, since a large object or a streamed result neither names its connection nor takes a weak
# reference. A new one at the same address replaces the entry.
_streams: dict[int, Traffic | None] = {}


def _libpq(row: Connector, /, *args: object, **given: object) -> Traffic | None:
    reached = in_the_end("postgres", partial(row.read, args, given))
    return None if reached is None else Traffic(CONNECT, endpoints_of(reached.servers))


def _open_libpq(connection: Any, /, *_: object, **__: object) -> Traffic | None:
    if connection is None or connection.closed:
        return None
    info = connection.info
    given = getattr(info, "dsn_parameters", {})
    host = given.get("hostaddr") or getattr(info, "hostaddr", None) or info.host
    return Traffic(USE, [Endpoint.of(host, info.port)])


def _cursor(cursor: Any, /, *_: object, **__: object) -> Traffic | None:
    return _open_libpq(cursor.connection)


def _fetch(cursor: Any, /, *_: object, **__: object) -> Traffic | None:
    """Only a named cursor leaves its rows on the server."""
    return _cursor(cursor) if cursor.name else None


def _open_pgconn(pgconn: Any, /, *_: object, **__: object) -> Traffic | None:
    if pgconn.status == _CONNECTION_BAD:
        return None
    return Traffic(USE, [Endpoint.of(pgconn.hostaddr or pgconn.host, pgconn.port)])


def _mysql(connection: object, /, host: object = None, *rest: object, **given: object) -> Traffic:
    port = rest[3] if len(rest) > 3 else given.get("port") or 3306
    host = host or os.environ.get("MYSQL_HOST") or "localhost"
    return Traffic(CONNECT, [Endpoint.of(host, port)])


def _open_mysql(connection: Any, /, *_: object, **__: object) -> Traffic | None:
    if connection is None or not connection.open:
        return None
    host, _via, transport = connection.get_host_info().partition(" via ")
    return Traffic(USE, [Endpoint.of(host if "TCP" in transport else "localhost", connection.port)])


def _note_large_object(_: object, made: object, connection: object, *__: object) -> None:
    _streams[id(made)] = _open_libpq(connection)


def _note_streamed_result(result: object, connection: object) -> None:
    _streams[id(result)] = _open_mysql(connection)


def _note_stored_result(result: object, connection: object) -> None:
    _streams.pop(id(result), None)


def _stream(stream: object, /, *_: object, **__: object) -> Traffic | None:
    return _streams.get(id(stream))


def _optional(owner: str, names: str, read: Callable[..., Traffic | None]) -> Iterator[CallProbe]:
    return (CallProbe(f"{owner}.{name}", read, optional=True) for name in names.split())


def _s3_endpoint(text: str, connection: Any) -> str:
    """A statement in the same text may set it. Or else it is among the settings or secrets."""
    found = search(r"(?i)\b(?:s3_)?endpoint\s*(?:=|to)?\s*'([^']+)'", text)
    if found:
        return found[1]
    with contextlib.suppress(Exception):  # the connection is closed, or its transaction has failed
        for (value,) in (connection or sys.modules["duckdb"]).sql(_DUCKDB_ENDPOINTS).fetchall():
            if value:
                return str(value)
    return os.environ.get("DUCKDB_S3_ENDPOINT") or "https://s3.amazonaws.com"


def _duckdb_sources(text: str, connection: object) -> Iterator[Endpoint]:
    """The text is a URL, or SQL that may name some, as in `from 's3://shop/orders.csv'`."""
    cleaned = sub(_DUCKDB_NO_SOURCE, lambda found: found[1] or " ", text)
    for source in (text, *findall(_DUCKDB_SOURCE, cleaned)):
        if source.startswith(("md:", "motherduck:")):
            yield _MOTHERDUCK
        elif match(r"(?i)(https?|postgres(ql)?|mysql)://|(\w+=\S* +)*host=", source):
            yield from servers_in(source)
        elif match(r"(?i)(s3[an]?|r2)://", source):
            written = search(r"[?&]s3_endpoint=([^&]+)", source)
            endpoint = written[1] if written else _s3_endpoint(text, connection)
            yield from servers_of("s3://", {"endpoint": endpoint})
        else:
            yield from servers_of(source)


def _duckdb(position: int) -> Callable[..., Traffic | None]:
    def read(*args: object, **given: object) -> Traffic | None:
        first = args[position] if len(args) > position else next(iter(given.values()), None)
        connection = args[0] if position else given.get("connection")
        values = first if isinstance(first, list) else [first]
        texts = [value for value in values if isinstance(value, str)]
        endpoints = [each for text in texts for each in _duckdb_sources(text, connection)]
        return Traffic(CONNECT, endpoints) if endpoints else None

    return read


_DUCKDB_READERS = """execute executemany sql query from_query read_csv read_json read_parquet
    from_parquet"""
_STATEMENTS = "execute executemany callproc copy_from copy_to copy_expert"
_MYSQLDB = f"{methods.MYSQLDB_CONNECTION} commit ping rollback select_db"

PROBES: tuple[CallProbe | ResultProbe, ...] = (
    *(CallProbe(row.target, partial(_libpq, row)) for row in postgres_connectors() if row.in_c),
    *calls("psycopg2._psycopg:cursor.", _STATEMENTS, _cursor),
    *_optional("psycopg2._psycopg:cursor", "fetchone fetchmany fetchall scroll __next__", _fetch),
    *_optional("psycopg2._psycopg:ReplicationCursor", methods.PSYCOPG2_REPLICATION, _cursor),
    *_optional("psycopg2._psycopg:connection", methods.PSYCOPG2_CONNECTION, _open_libpq),
    ResultProbe("psycopg2._psycopg:lobject.__init__", _note_large_object),
    *_optional("psycopg2._psycopg:lobject", "export read seek tell truncate unlink write", _stream),
    *_optional("psycopg.pq:PGconn", methods.LIBPQ, _open_pgconn),
    CallProbe("psycopg.connection:Connection.wait", _open_libpq),
    CallProbe("psycopg.connection_async:AsyncConnection.wait", _open_libpq),
    CallProbe("MySQLdb._mysql:connection.__init__", _mysql),
    CallProbe("MySQLdb._mysql:connection.query", _open_mysql),
    *_optional("MySQLdb._mysql:connection", _MYSQLDB, _open_mysql),
    ResultProbe("MySQLdb._mysql:connection.use_result", _note_streamed_result),
    ResultProbe("MySQLdb._mysql:connection.store_result", _note_stored_result),
    *_optional("MySQLdb._mysql:result", "fetch_row discard", _stream),
    CallProbe("duckdb:connect", _duckdb(0)),
    *(
        CallProbe(f"duckdb:{owner}{name}", _duckdb(position), optional=True, inspects_caller=True)
        for owner, position in (("", 0), ("DuckDBPyConnection.", 1))
        for name in _DUCKDB_READERS.split()
    ),
)
