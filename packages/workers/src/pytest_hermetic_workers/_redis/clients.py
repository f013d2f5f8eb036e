"""The plugin's own Redis clients, and the URLs that lead to a numbered database."""

import re
from types import ModuleType
from typing import Any
from urllib.parse import urlsplit

from pytest_hermetic_workers._worker.policy import OWN


def own_client(driver: ModuleType, url: str, timeout: float) -> Any:
    client = driver.from_url(url, socket_connect_timeout=timeout, socket_timeout=timeout)
    # The check at each connection knows ours by this mark. An ACL may forbid `client_name`.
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


def with_database(url: str, number: int) -> str:
    parts = urlsplit(url)
    query = [each for each in parts.query.split("&") if each and not each.startswith("db=")]
    path = f"/{number}"
    if parts.scheme == "unix":
        path = parts.path
        query.append(f"db={number}")
    url = f"{parts.scheme}://{parts.netloc}{path}"
    return f"{url}?{'&'.join(query)}" if query else url


def database_of(url: str) -> int:
    match = re.search(r"[?&]db=(\d+)", url) or re.search(r"://.*/(\d+)/?(?:\?|$)", url)
    return int(match[1]) if match else 0
