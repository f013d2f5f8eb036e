"""Sorts the databases of the user's Redis, to find those that nobody uses and a worker may take."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._redis.watchdog import channel
from pytest_hermetic_workers._servers.lease import Warn

_MOST_DATABASES = 1024


class Wish(NamedTuple):
    plain_number: int
    """The number that the worker prefers: 1 for gw0."""
    workers: int
    allowed: Collection[int]
    """The numbers that the user has set aside for tests. None listed means any."""
    named: Collection[int]
    """The numbers that the user's own URLs name."""


class Census(NamedTuple):
    total: int
    barred: set[int]
    in_use: set[int]
    filled: set[int]
    attached: set[int]
    free: set[int]

    def shortage(self, workers: int) -> ResourceError:
        groups = {
            "are outside redis_databases": self.barred,
            "are selected by other clients, or named by your own URLs": self.attached,
        }
        others = "".join(f"{len(group)} {text}, " for text, group in groups.items() if group)
        more = "allow more in redis_databases" if self.barred else "start the server with more"
        return ResourceError(
            f"too few free Redis databases for {workers} worker{'s' * (workers != 1)}. The server "
            f"has {self.total}: database 0 is reserved, {len(self.filled)} hold keys that this "
            f"plugin did not write, {others}{len(self.in_use)} are in use by workers of this or "
            f"another run, and {len(self.free)} are free. Run fewer workers (-n), or {more}"
            + ("." if self.barred else f" databases (--databases {self.total + workers}).")
        )


def take_census(client: Any, connect: Callable[[int], Any], wish: Wish, notify: Warn) -> Census:
    allowed = wish.allowed
    # Look at the clients first, since counting may connect to each database.
    selected = _selected(client, notify if not allowed else lambda text: None)
    total = _count(client, connect)
    everything = set(range(1, total))
    beyond = set(allowed) - everything
    if beyond:
        notify(f"redis_databases lists {min(beyond)}, but the server's last is {total - 1}.")
    numbers = sorted(everything.intersection(allowed) if allowed else everything)
    holders = client.pubsub_numsub(*map(channel, numbers)) if numbers else ()
    in_use = {number for number, (_, count) in zip(numbers, holders, strict=True) if count}
    keyspace = client.info("keyspace")
    filled = {number for number in numbers if keyspace.get(f"db{number}", {}).get("keys")} - in_use
    rest = set(numbers) - in_use - filled
    attached = rest & (selected | (set() if allowed else set(wish.named)))
    return Census(total, everything - set(numbers), in_use, filled, attached, rest - attached)


def is_refusal(error: Exception) -> bool:
    """Whether the server answered with an error. The two drivers share these classes' names."""
    return any(cls.__name__ == "ResponseError" for cls in type(error).__mro__)


def _selected(client: Any, notify: Warn) -> set[int]:
    """Return the databases that clients are on. An empty queue has a consumer, but no key."""
    try:
        return {int(each["db"]) for each in client.client_list() if "db" in each}
    except Exception as error:
        if not is_refusal(error):
            raise
    notify(
        "the server refuses CLIENT LIST, so an empty database that another client is using looks "
        "free. Allow it, or list the databases that are for tests in redis_databases."
    )
    return set()


def _count(client: Any, connect: Callable[[int], Any]) -> int:
    try:
        return min(int(client.config_get("databases")["databases"]), _MOST_DATABASES)
    except Exception as error:  # Hosted servers forbid CONFIG.
        if not (is_refusal(error) or isinstance(error, KeyError)):
            raise
    for number in range(1, _MOST_DATABASES):
        try:
            with connect(number) as other:
                other.ping()
        except Exception as error:
            if not is_refusal(error) or type(error).__name__ == "NoPermissionError":
                raise
            return number
    return _MOST_DATABASES
