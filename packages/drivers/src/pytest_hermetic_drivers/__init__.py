"""This package knows where each PostgreSQL and Redis driver connects, and how to redirect it.

It serves this project's own packages, and is not public API. It never imports a driver.
"""

from typing import TYPE_CHECKING

from pytest_hermetic import lazy_exports

if TYPE_CHECKING:
    from pytest_hermetic_drivers._destination import Destination, in_the_end, redirecting
    from pytest_hermetic_drivers._postgres import postgres_connectors, postgres_senders
    from pytest_hermetic_drivers._redis import redis_connectors, redis_destination, redis_senders
    from pytest_hermetic_drivers._rows import Connector, Route, Sender
    from pytest_hermetic_drivers._strings import (
        destination_in,
        libpq_defaults,
        parameters_of,
        servers_of,
        split_host,
    )
else:
    _HOMES = {
        "_destination": "Destination in_the_end redirecting",
        "_postgres": "postgres_connectors postgres_senders",
        "_redis": "redis_connectors redis_destination redis_senders",
        "_rows": "Connector Route Sender",
        "_strings": "destination_in libpq_defaults parameters_of servers_of split_host",
    }
    __getattr__ = lazy_exports(__name__, _HOMES)

__all__ = [
    "Connector",
    "Destination",
    "Route",
    "Sender",
    "destination_in",
    "in_the_end",
    "libpq_defaults",
    "parameters_of",
    "postgres_connectors",
    "postgres_senders",
    "redirecting",
    "redis_connectors",
    "redis_destination",
    "redis_senders",
    "servers_of",
    "split_host",
]
