"""SQLAlchemy, over any driver. Its async engine is built on the same classes."""

from pytest_hermetic import CallProbe
from pytest_hermetic_database._blocker import DatabaseUse
from pytest_hermetic_database._drivers import uses

PROBES = (
    CallProbe(
        "sqlalchemy.engine.create:create_engine",
        lambda url, **_: DatabaseUse("sqlalchemy", str(url)),
    ),
    *uses("sqlalchemy", "sqlalchemy.engine.base:Engine", "raw_connection", lambda each: each.url),
    *uses(
        "sqlalchemy",
        "sqlalchemy.engine.base:Connection",
        """execute scalar begin begin_nested begin_twophase commit_prepared rollback_prepared
        recover_twophase get_isolation_level""",
        lambda connection: connection.engine.url,
    ),
    # SQLAlchemy 1.3 lacks the public ones of these, and ends a transaction through the others.
    *uses(
        "sqlalchemy",
        "sqlalchemy.engine.base:Connection",
        "exec_driver_sql commit rollback _commit_impl _rollback_impl",
        lambda connection: connection.engine.url,
        optional=True,
    ),
    *uses(
        "sqlalchemy",
        "sqlalchemy.engine.cursor:CursorResult",
        "_fetchone_impl _fetchmany_impl _fetchall_impl _fetchiter_impl",
        lambda result: result.connection.engine.url,
    ),
    *uses("sqlalchemy", "sqlalchemy.pool.base:Pool", "connect"),
)
