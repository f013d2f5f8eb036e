"""These probes see SQLAlchemy, over any driver. Its async engine uses the same classes."""

from functools import partial

from pytest_hermetic import CallProbe
from pytest_hermetic_database._blocker import DatabaseUse
from pytest_hermetic_database._drivers import uses

# SQLAlchemy 1.3 lacks the public methods with a `?`, and ends a transaction through the others.
_CONNECTION = """execute scalar begin begin_nested begin_twophase commit_prepared rollback_prepared
    recover_twophase get_isolation_level exec_driver_sql? commit? rollback? _commit_impl?
    _rollback_impl?"""
_RESULT = "_fetchone_impl _fetchmany_impl _fetchall_impl _fetchiter_impl"

_uses = partial(uses, "sqlalchemy")

PROBES = (
    CallProbe(
        "sqlalchemy.engine.create:create_engine",
        lambda url, **_: DatabaseUse("sqlalchemy", str(url)),
    ),
    *_uses("sqlalchemy.engine.base:Engine", "raw_connection", lambda engine: engine.url),
    *_uses("sqlalchemy.engine.base:Connection", _CONNECTION, lambda each: each.engine.url),
    *_uses("sqlalchemy.engine.cursor:CursorResult", _RESULT, lambda it: it.connection.engine.url),
    *_uses("sqlalchemy.pool.base:Pool", "connect"),
)
