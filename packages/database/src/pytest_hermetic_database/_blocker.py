"""The real blocker."""

from pytest_hermetic import Exemption
from pytest_hermetic_database._drivers import embedded, mongodb, mysql, postgresql, redis, toolkit
from pytest_hermetic_database._port import DatabaseBlockerPort


class DatabasePatchingBlocker(DatabaseBlockerPort):
    """Sees a driver make a client or connect, and use a connection that it made earlier."""

    probes = (
        *embedded.PROBES,
        *mongodb.PROBES,
        *mysql.PROBES,
        *postgresql.PROBES,
        *redis.PROBES,
        *toolkit.PROBES,
    )
    exemptions = (
        Exemption("a fake builds on the real client", ("fakeredis", "mongomock")),
        Exemption(
            "a client makes its own pool, and is judged by itself",
            redis.CLIENT_CONSTRUCTORS,
            lambda action, _: isinstance(action, redis.NewPool),
        ),
    )
