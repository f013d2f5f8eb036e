"""Keeping the application's own connections and pools usable.

A connection remembers prepared statements, and the ids of types. Both go stale when an object is
made anew, and the connection itself goes when its database is.
"""

import gc
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

_DRIVERS = ("psycopg", "asyncpg", "pg8000")
_KEY = "pytest-hermetic generation"
_generation = 0


def renew_sqlalchemy() -> None:
    """Make each pooled PostgreSQL connection reconnect when it is next checked out."""
    global _generation
    _generation += 1
    if "sqlalchemy" in sys.modules:
        from sqlalchemy import event, pool

        if not event.contains(pool.Pool, "checkout", _check_out):
            event.listen(pool.Pool, "connect", _stamp)
            event.listen(pool.Pool, "checkout", _check_out)


def renew_all(*, disconnected: bool) -> None:
    renew_sqlalchemy()
    cures: dict[tuple[str, str], Callable[[Any], object]] = {
        ("psycopg", "BaseConnection"): lambda connection: connection._prepared.clear(),
        ("asyncpg", "Connection"): _forget_statements_and_types,
    }
    if disconnected:
        cures["psycopg_pool", "ConnectionPool"] = lambda pool: pool.check()
        cures["django.db.backends.postgresql.base", "DatabaseWrapper"] = lambda each: each.close()
    found = {getattr(sys.modules.get(m), name, None): cure for (m, name), cure in cures.items()}
    by_class = {cls: cure for cls, cure in found.items() if cls is not None}
    classes = tuple(by_class)
    for each in gc.get_objects() if classes else ():
        if issubclass(type(each), classes):
            with suppress(Exception):  # It is closed already, or belongs to another thread.
                next(cure for cls, cure in by_class.items() if issubclass(type(each), cls))(each)


def forget_rows() -> None:
    """Django keeps the ids of content types, which change when it flushes a database."""
    if models := sys.modules.get("django.contrib.contenttypes.models"):
        models.ContentType.objects.clear_cache()


def _forget_statements_and_types(connection: Any) -> None:
    connection._drop_local_statement_cache()
    connection._drop_local_type_cache()


def _stamp(connection: Any, record: Any) -> None:
    record.info[_KEY] = _generation


def _check_out(connection: Any, record: Any, proxy: Any) -> None:
    # SQLAlchemy 1.3 has no adapter round the driver's connection.
    driver = type(getattr(record, "driver_connection", connection)).__module__
    if driver.startswith(_DRIVERS) and record.info.get(_KEY) != _generation:
        from sqlalchemy.exc import DisconnectionError

        raise DisconnectionError("pytest-hermetic has put the schema back as it was")


def adapt_sqlalchemy() -> Callable[[], None]:
    """Let SQLAlchemy's asyncpg dialect take a schema's URL, and return the undo.

    That dialect passes a URL's query to ``asyncpg.connect`` as keywords, and ``options`` is not
    one of them. No spelling of a search path suits both it and libpq.
    """
    try:
        if not find_spec("asyncpg"):
            return lambda: None
        from sqlalchemy import event
        from sqlalchemy.engine import Engine
    except ImportError:
        return lambda: None

    def move_options(dialect: Any, record: Any, args: Any, keywords: dict[str, Any]) -> None:
        options = keywords.get("options", "")
        if dialect.driver == "asyncpg" and "search_path=test_worker_" in options:
            settings = keywords.get("server_settings") or {}
            keywords["server_settings"] = {"options": keywords.pop("options"), **settings}
            if "sslmode" in keywords:
                keywords.setdefault("ssl", keywords.pop("sslmode"))

    event.listen(Engine, "do_connect", move_options)
    return lambda: event.remove(Engine, "do_connect", move_options)
