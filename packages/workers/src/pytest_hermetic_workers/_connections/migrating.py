"""Keeps `migrate` from the kinds of database that have no throwaway server.

A migration tool that is not told of PostgreSQL may fall back on SQLite or MySQL, and migrate the
developer's own database. So a file is opened only for reading, and a server is refused.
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
_URI_POSITION = 8  # among the arguments of sqlite3.Connection.__init__

Step = Callable[[Callable[..., Any], tuple[Any, ...], dict[str, Any]], Any]


def steps(rules: Rules) -> Iterator[tuple[str, Step]]:
    yield "_sqlite3:Connection.__init__", partial(_sqlite, rules)
    yield "duckdb:connect?", partial(_duckdb, rules)
    for title, targets in _CONNECTORS.items():
        for target in targets.split():
            yield f"{target}?", partial(_refuse, rules, title)


def _refuse(rules: Rules, title: str, *_: object) -> None:
    rules.refuse(f"a connection to a {title} database", _WAY)


def _sqlite(rules: Rules, call: Any, args: tuple[Any, ...], given: dict[str, Any]) -> Any:
    name = os.fsdecode(args[1] if len(args) > 1 else given.pop("database"))
    is_uri = name.startswith("file:") and (any(args[_URI_POSITION:]) or given.get("uri"))
    path = unquote(re.sub(r"^file:(//[^/]*)?|[?#].*", "", name)) if is_uri else name
    in_memory = path in ("", ":memory:") or (is_uri and "mode=memory" in name)
    if not in_memory and not callers.is_within("coverage"):
        rules.supervisor.ask("read_only", path=os.path.abspath(path))
        name = f"file:{quote(path)}?mode=ro"
        given = given | {"uri": True}
        args = args[:_URI_POSITION]
    return partial(call, args[0], name, *args[2:], **given)


def _duckdb(rules: Rules, call: Any, args: tuple[Any, ...], given: dict[str, Any]) -> Any:
    path = str(args[0] if args else given.get("database", ""))
    if not path or path.startswith(":"):
        return None
    rules.supervisor.ask("read_only", path=os.path.abspath(path))
    return partial(call, path, read_only=True, config=given.get("config") or {})
