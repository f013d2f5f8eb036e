"""The action, its error and the port."""

from collections.abc import Sequence

from pytest_hermetic import Action, Blocker, HermeticityViolationError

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
        self.library, self.connection_string, self.ongoing = library, connection_string, ongoing
        self.server = "" if library in _EMBEDDED else connection_string
        self.repeat_key = type(self), library, connection_string, ongoing

    def __str__(self) -> str:
        if not self.ongoing:
            return f"open {self.connection_string or 'a database'} with {self.library}"
        target = f" to {self.connection_string}" if self.connection_string else ""
        return f"use an open {self.library} connection{target}"


class NewPool(DatabaseUse):
    pass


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
