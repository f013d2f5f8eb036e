"""Stops the user's migration from writing to any database but its throwaway PostgreSQL.

The `migrate` setting names a command, such as `alembic upgrade head`. A tool that is not told of
PostgreSQL may fall back on SQLite or MySQL, and migrate the developer's own database. So while that
command runs, this module opens SQLite and DuckDB files read-only, and refuses connections to other
database servers.
"""

import os
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from urllib.parse import quote, unquote

from pytest_hermetic_workers._connections import callers
from pytest_hermetic_workers._connections.rules import Rules

__tracebackhide__ = True

_CONNECTORS = {
    "MySQL": """MySQLdb._mysql:connection.__init__ pymysql.connections:Connection.connect
        mysql.connector.abstracts:MySQLConnectionAbstract.connect
        aiomysql.connection:Connection._connect asyncmy.connection:Connection.connect""",
    "MongoDB": """pymongo.topology:Topology.select_server
        pymongo.synchronous.topology:Topology.select_server
        pymongo.asynchronous.topology:Topology.select_server""",
    "SQLite": "apsw:Connection.__init__",
    "ODBC": "pyodbc:connect",
    "SQL Server": "pymssql._mssql:MSSQLConnection.__init__",
    "Oracle": "oracledb.connection:Connection.__init__ oracledb.connection:connect_async",
}
_WAY = ["Point `migrate` at PostgreSQL, or do that part of its work in a fixture."]
_SQLITE_PARAMETERS = """self database timeout detect_types isolation_level check_same_thread factory
    cached_statements uri"""

Step = Callable[[Callable[..., Any], tuple[Any, ...], dict[str, Any]], Any]
"""It runs before a driver's call, and is given that call with its arguments.

It returns None to let the call go ahead, or else a function to call in its place.
"""


def steps(rules: Rules) -> Iterator[tuple[str, Step]]:
    """Yield each driver's function with its step. A `?` marks one that may be missing."""
    yield "_sqlite3:Connection.__init__", partial(_sqlite, rules)
    yield "duckdb:connect?", partial(_duckdb, rules)
    for title, targets in _CONNECTORS.items():
        for target in targets.split():
            yield f"{target}?", partial(_refuse, rules, title)


def _refuse(rules: Rules, title: str, *_: object) -> None:
    rules.refuse(f"a connection to a {title} database", _WAY)


def _sqlite(rules: Rules, call: Any, args: tuple[Any, ...], given: dict[str, Any]) -> Any:
    named = given | dict(zip(_SQLITE_PARAMETERS.split(), args, strict=False))
    name = os.fsdecode(named["database"])
    is_uri = name.startswith("file:") and named.get("uri")
    path = _path_in(name) if is_uri else name
    in_memory = path in ("", ":memory:") or (is_uri and "mode=memory" in name)
    if in_memory or callers.is_within("coverage"):  # coverage keeps its own data in SQLite.
        return None
    _note_read_only(rules, path)
    connection = named.pop("self")
    named["database"] = f"file:{quote(path)}?mode=ro"
    named["uri"] = True
    return partial(call, connection, **named)


def _path_in(uri: str) -> str:
    # `urlsplit` would drop a tab from the name, and so answer for another file than SQLite opens.
    without_host = re.sub(r"^file:(//[^/]*)?", "", uri)
    without_options = re.sub(r"[?#].*", "", without_host)
    return unquote(without_options)


def _duckdb(rules: Rules, call: Any, args: tuple[Any, ...], given: dict[str, Any]) -> Any:
    path = str(args[0] if args else given.get("database", ""))
    if not path or path.startswith(":"):
        return None
    _note_read_only(rules, path)
    return partial(call, path, read_only=True, config=given.get("config") or {})


def _note_read_only(rules: Rules, path: str) -> None:
    """Tell the process that runs `migrate`, so that it can name the file if the command fails."""
    rules.supervisor.ask("read_only", path=os.path.abspath(path))
