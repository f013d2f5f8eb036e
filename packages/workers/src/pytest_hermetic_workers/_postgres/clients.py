"""Keeps the application's own connections and pools usable after a reset.

A connection remembers prepared statements and the ids of types, which go stale when an object is
made again. A clone ends the connection itself. The application does not tell us of its connections,
so they are found by a search of the heap, and the tables below say what to do with each class.
A kind of pool that is not in those tables counts as bare connections, which the reset keeps alive.
"""

import gc
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from itertools import compress
from socket import SHUT_RDWR
from typing import Any, NamedTuple
from weakref import ref

_ByClass = Mapping[str, Callable[[Any], Any]]

_DJANGO = "django.db.backends.postgresql.base:DatabaseWrapper"
_PID_AND_DATABASE: _ByClass = {
    "psycopg:BaseConnection": lambda it: (it.info.backend_pid, it.info.dbname),
    "psycopg2.extensions:connection": lambda it: (it.info.backend_pid, it.info.dbname),
    "asyncpg:Connection": lambda it: (it.get_server_pid(), it._params.database),
    "pg8000.core:CoreConnection": lambda it: (int.from_bytes(it._backend_key_data[:4]), None),
}
_IDLE_CONNECTIONS: _ByClass = {
    "sqlalchemy.pool.base:_ConnectionRecord": lambda it: [] if it.fairy_ref else [_driver_of(it)],
    "psycopg_pool:ConnectionPool": lambda it: list(it._pool),
    "psycopg2.pool:AbstractConnectionPool": lambda it: list(it._pool),
    "asyncpg.pool:PoolConnectionHolder": lambda it: [] if it._in_use else [it._con],
    _DJANGO: lambda it: [] if it.in_atomic_block or not it.autocommit else [it.connection],
}
_FORGET_SCHEMA: _ByClass = {
    "psycopg:BaseConnection": lambda it: it._prepared.clear(),
    "asyncpg:Connection": lambda it: (
        it._drop_local_statement_cache(),
        it._drop_local_type_cache(),
    ),
}
_RECONNECT: _ByClass = {
    _DJANGO: lambda it: _close_django(it),
    "psycopg_pool:ConnectionPool": lambda it: it.check(),
    "psycopg2.pool:AbstractConnectionPool": lambda it: it._pool.clear(),
    "asyncpg.pool:PoolConnectionHolder": lambda it: it._in_use or it._con.terminate(),
}
_DRIVERS = ("psycopg", "asyncpg", "pg8000")
_KEY = "pytest-hermetic generation"
_generation = 0
_pools: list[ref[Any]] = []
"""The pools that the last search found. Searching a large heap takes a tenth of a second."""
gone: set[str] = set()
"""The private names that this version of a driver or a pool lacks, for the summary."""


class Visitor(NamedTuple):
    pid: int
    state: str | None
    connection: Any
    """The driver's, if it is open in this process."""
    is_pooled: bool
    """Whether it lies idle in a pool, which can replace it."""

    def run_if_idle(self, statement: str) -> None:
        """Any failure is passed over, so the caller must check the outcome."""
        connection = self.connection
        with suppress(Exception), _noting_what_is_gone():
            if not (self.state or "").startswith("idle") or getattr(connection, "async_", False):
                return
            if hasattr(connection, "pgconn"):  # psycopg, whether async or not
                if not connection.lock.locked():
                    connection.pgconn.exec_(statement.encode())
            elif hasattr(connection, "run") and not hasattr(connection, "cursor"):  # pg8000.native
                connection.run(statement)
            elif not hasattr(connection, "terminate"):  # psycopg2, or pg8000's DB-API
                connection.cursor().execute(statement)
                if self.state == "idle":
                    connection.commit()
            elif self.is_pooled:  # asyncpg works only in its own event loop, so close it instead.
                renew_sqlalchemy()
                # Its own way of closing waits for that loop to run again.
                connection._transport.get_extra_info("socket").shutdown(SHUT_RDWR)
                connection.terminate()


def find(database: str, states: Mapping[int, str | None]) -> list[Visitor]:
    """Match the server's processes, given by pid, with this process's connection objects."""
    found = _match(database, states, [each() for each in _pools])
    if not all(each.is_pooled for each in found):
        instances = _instances({**_PID_AND_DATABASE, **_IDLE_CONNECTIONS})
        found = _match(database, states, instances)
        pools = [pool for pool, _ in _apply(_IDLE_CONNECTIONS, instances)]
        _pools[:] = [ref(pool) for pool in pools if type(pool).__weakrefoffset__]
    return found


def _match(database: str, states: Mapping[int, str | None], instances: list[Any]) -> list[Visitor]:
    idle = {id(each): each for _, found in _apply(_IDLE_CONNECTIONS, instances) for each in found}
    backends = _apply(_PID_AND_DATABASE, [*instances, *idle.values()])
    connections = {pid: each for each, (pid, name) in backends if name in (database, None)}
    visitors = []
    for pid, state in states.items():
        is_pooled = pid in connections and id(connections[pid]) in idle and state == "idle"
        visitors.append(Visitor(pid, state, connections.get(pid), is_pooled))
    return visitors


def renew_sqlalchemy() -> None:
    """Make each pooled PostgreSQL connection reconnect when it is next checked out."""
    global _generation
    _generation += 1
    if "sqlalchemy" in sys.modules:
        from sqlalchemy import event, pool

        if not event.contains(pool.Pool, "checkout", _check_out):
            event.listen(pool.Pool, "connect", _stamp)
            event.listen(pool.Pool, "checkout", _check_out)


def forget_schema(*, spare_sqlalchemy: bool) -> None:
    """Clear the drivers' caches. SQLAlchemy's connections reconnect, unless they are spared."""
    if not spare_sqlalchemy:
        renew_sqlalchemy()
    _apply(_FORGET_SCHEMA, _instances(_FORGET_SCHEMA))


def reconnect() -> None:
    renew_sqlalchemy()
    for name in ("get_hstore_oids", "get_citext_oids"):
        with suppress(KeyError, AttributeError):
            getattr(sys.modules["django.contrib.postgres.signals"], name).cache_clear()
    _apply(_RECONNECT, _instances(_RECONNECT))


def forget_rows() -> None:
    """Django keeps the ids of content types, which change when it flushes a database."""
    models = sys.modules.get("django.contrib.contenttypes.models")
    if models:
        models.ContentType.objects.clear_cache()


def _instances(table: _ByClass) -> list[Any]:
    family: list[Any] = list(filter(None, map(_class_at, table)))
    for each in family:
        family += type.__subclasses__(each)
    ids = set(map(id, family))
    everything = gc.get_objects() if family else []
    # This loop runs in C, and calls no method of any object or class.
    return list(compress(everything, map(ids.__contains__, map(id, map(type, everything)))))


def _apply(table: _ByClass, instances: list[Any]) -> list[tuple[Any, Any]]:
    """Return each instance with its answer, in the order of the table."""
    answers = []
    for place, action in table.items():
        for each in instances:
            if _class_at(place) in type(each).__mro__:
                with suppress(Exception), _noting_what_is_gone():  # It is closed already.
                    answers.append((each, action(each)))
    return answers


@contextmanager
def _noting_what_is_gone() -> Iterator[None]:
    """The tables use private names, which a new version of a library may drop."""
    try:
        yield
    except AttributeError as error:
        # If `__init__` sets the name, it has not gone: this object just failed to be made.
        cls = type(error.obj)
        name = error.name or ""
        makers = (getattr(vars(each).get("__init__"), "__code__", None) for each in cls.__mro__)
        is_known = hasattr(cls, name) or any(name in each.co_names for each in makers if each)
        if name.startswith("_") and error.obj is not None and not is_known:
            gone.add(f"{cls.__module__}.{cls.__name__}.{name}")
        raise


def _class_at(place: str) -> Any:
    module, _, name = place.partition(":")
    found = getattr(sys.modules.get(module), name, None)
    if found is None and name.startswith("_") and module in sys.modules:
        gone.add(f"{module}.{name}")
    return found


def _close_django(wrapper: Any) -> None:
    if _IDLE_CONNECTIONS[_DJANGO](wrapper):
        wrapper.inc_thread_sharing()
        try:
            wrapper.close()
        finally:
            wrapper.dec_thread_sharing()


def _driver_of(record: Any) -> Any:
    # SQLAlchemy 1.3 has no adapter round the driver's connection.
    return record.driver_connection if hasattr(record, "driver_connection") else record.connection


def _stamp(connection: Any, record: Any) -> None:
    record.info[_KEY] = _generation


def _check_out(connection: Any, record: Any, proxy: Any) -> None:
    driver = type(_driver_of(record)).__module__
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
