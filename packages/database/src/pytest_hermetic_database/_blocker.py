"""A small test may not use a database. This module has that rule, its error and its exemptions.

The probes are in `_drivers`, and each module there loads only when a test imports its driver.
"""

from collections.abc import Sequence

from pytest_hermetic import Action, Blocker, Exemption, HermeticityViolationError, LibraryProbes

__tracebackhide__ = True

_EMBEDDED = ("sqlite3", "aiosqlite", "apsw", "duckdb")
_TEST_CASE = ("django.test.testcases:TestCase._", "django.test.testcases:TransactionTestCase._")
_SIMPLE_TEST_CASE = "If the test makes no query of its own, derive its class from SimpleTestCase."
_NO_MARKER = "If the test makes no query of its own, drop its django_db marker or its db fixture."
_FAKES = {
    "redis": "Use fakeredis, which answers in memory.",
    "valkey": "Use fakeredis, which answers in memory.",
    "pymongo": "Use mongomock, which answers in memory.",
}


class DatabaseUse(Action):
    def __init__(self, library: str, connection_string: str, *, ongoing: bool = False) -> None:
        self.library = library
        self.connection_string = connection_string
        self.ongoing = ongoing
        self.server = "" if library in _EMBEDDED else connection_string
        self.repeat_key = type(self), library, connection_string, ongoing

    def __str__(self) -> str:
        if not self.ongoing:
            return f"open {self.connection_string or 'a database'} with {self.library}"
        target = f" to {self.connection_string}" if self.connection_string else ""
        return f"use an open {self.library} connection{target}"


class NewPool(DatabaseUse):
    """The making of a Redis connection pool, which a client may do for itself."""


class DatabaseViolationError(HermeticityViolationError):
    """A test used a database. Passwords in `connection_string` are masked."""

    kind = "database access"
    remedies = ("Put the queries behind a repository, and pass the code an in-memory fake of it.",)
    documentation = "pytest --hermetic-explain database"

    library: str
    connection_string: str

    def remedies_for(self, action: DatabaseUse) -> Sequence[str]:
        if any(caller.startswith(_TEST_CASE) for caller in action.came_from.callers):
            is_a_fixture = action.came_from.passes_through("pytest_django.fixtures")
            return _NO_MARKER if is_a_fixture else _SIMPLE_TEST_CASE, *self.remedies
        fake = _FAKES.get(action.library)
        return (fake, *self.remedies) if fake else self.remedies


class DatabaseBlockerPort(Blocker):
    """A small test may not use a database, not even SQLite's `:memory:`."""

    name = "database"
    error = DatabaseViolationError

    def check_connection_allowed(self, library: str, connection_string: str) -> bool:
        """Say whether the active test may connect."""
        return self.check(DatabaseUse(library, connection_string))

    def on_violation(self, library: str, connection_string: str, test_nodeid: str) -> None:
        """Raise in strict mode; add to `warnings` in warn mode."""
        self.report(DatabaseUse(library, connection_string), test_nodeid)


_DRIVERS = {
    "compiled": """adbc_driver_manager adbc_driver_postgresql adbc_driver_sqlite apsw
        mysql.connector oracledb pymssql pyodbc""",
    "embedded": "_sqlite3 aiosqlite duckdb",
    "mongodb": "pymongo",
    "mysql": "pymysql MySQLdb",
    "postgresql": "psycopg psycopg2 psycopg_pool asyncpg pg8000",
    "redis": "redis valkey",
    "toolkit": "sqlalchemy",
}
_REDIS_CONSTRUCTORS = tuple(
    f"{library}{flavour}.client:{library.title()}.{method}"
    for library in ("redis", "valkey")
    for flavour in ("", ".asyncio")
    for method in ("__init__", "from_url")
)
_CLOSERS = (
    "aiosqlite.core:Connection.close",
    "aiosqlite.cursor:Cursor.close",
    "MySQLdb.cursors:BaseCursor.close",
    "psycopg._server_cursor:ServerCursor.close",
    "psycopg._server_cursor_async:AsyncServerCursor.close",
    "pymongo.asynchronous.mongo_client:AsyncMongoClient.close",
    "pymongo.mongo_client:MongoClient.close",
    "pymongo.synchronous.mongo_client:MongoClient.close",
    "sqlalchemy.engine.base:Connection.close",
    "sqlalchemy.orm.session:Session.close",
)


class DatabasePatchingBlocker(DatabaseBlockerPort):
    """Sees a driver make a client or connect, and use a connection that it made earlier."""

    probes = tuple(
        LibraryProbes(packages, f"pytest_hermetic_database._drivers.{module}:PROBES")
        for module, packages in _DRIVERS.items()
    )
    exemptions = (
        Exemption("a fake builds on the real client", ("fakeredis", "mongomock")),
        Exemption(
            "a client makes its own pool, and is judged by itself",
            _REDIS_CONSTRUCTORS,
            lambda action, _: isinstance(action, NewPool),
        ),
        Exemption("closing is not a use", _CLOSERS, lambda action, _: action.ongoing),
    )
