"""The plugin's own clients."""

from types import ModuleType
from typing import Any

from pytest_hermetic_workers._worker.policy import OWN


def own_client(driver: ModuleType, url: str, timeout: float) -> Any:
    client = driver.from_url(url, socket_connect_timeout=timeout, socket_timeout=timeout)
    # Not by `client_name`, which the server's ACL may forbid.
    kind = client.connection_pool.connection_class
    client.connection_pool.connection_class = type(
        kind.__name__, (kind,), {"application_name": OWN}
    )
    return client


def remove_keys(client: Any) -> None:
    """With the search module, FLUSHDB would also drop the indexes of every other database."""
    cursor = None
    while cursor != 0:
        cursor, keys = client.scan(cursor or 0, count=1000)
        if keys:
            client.unlink(*keys)
