"""Reserves a numbered database for one worker, on a Redis server of the user's own.

The worker holds its database by subscribing to a channel that is named after it. A flush leaves a
subscription be, it never times out, and the server ends it when the worker dies.

A killed worker leaves keys behind, and the user may have added others since. So the next run
empties a database only if nobody is subscribed, a record in database 0 says that a test was using
it, and every key is on the list that the dead worker's watchdog made.
"""

import re
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._redis.census import Census, Wish, take_census
from pytest_hermetic_workers._redis.clients import own_client, remove_keys, with_database
from pytest_hermetic_workers._redis.watchdog import RECORDS, Watchdog, channel, digests, list_key
from pytest_hermetic_workers._servers.lease import TIMEOUT, import_driver
from pytest_hermetic_workers._servers.server import Server

_TURN = "pytest-hermetic:turn"
_TURN_SECONDS = 10
_WATCHDOG_POLLS = 100


class DatabaseLease:
    def __init__(self, server: Server[Any], wish: Wish, taken: Callable[[int], None]) -> None:
        if not re.match(r"(rediss?|valkeys?|unix)://", server.url):
            raise ResourceError("the URL must start with redis://, rediss:// or unix://")
        self._url = re.sub(r"^valkey", "redis", server.url)
        self._wish = wish
        self._server = server
        self._taken = taken
        self._driver = import_driver("redis", "valkey", extra="redis")
        self._clients: dict[int, Any] = {}
        self._subscription: Any = None
        self._watchdog: Watchdog | None = None
        self._receipt = ""
        self._lent: int | None = None
        self.held: int | None = None

    def open(self) -> None:
        self._stop_watchdog()
        self._watchdog = Watchdog()
        self._take()
        assert self.held is not None
        self._watch(self.held)
        self._taken(self.held)

    def lend(self) -> int:
        """Return the number for the application to keep. It stays the same until `close`."""
        if self._lent is None:
            self._lent = self._confirm()
            self._record(self._lent)
        return self._lent

    def client(self) -> Any:
        return self._client(self._confirm())

    def check_room_for(self, workers: int) -> None:
        census = self._census()
        if len(census.free) < workers:
            raise census.shortage(workers)

    def prepare(self) -> str:
        number = self._confirm()
        self._record(number)
        remove_keys(self._client(number))
        return with_database(self._url, number)

    def clean(self) -> None:
        if self._lent is None:
            self._empty(self._confirm())
        else:
            self.prepare()

    def close(self) -> None:
        try:
            if self.held is not None:
                with self._turn():
                    if self._subscribers(self._receipt):
                        self._empty(self.held)
                    self._unlock()
                    # Another worker may have been killed since this one began.
                    self._reclaim()
        finally:
            self._stop_watchdog()
            self._unlock()
            for number in list(self._clients):
                self._leave(number)

    def _take(self) -> None:
        if self._client(0).info("cluster").get("cluster_enabled"):
            raise ResourceError(
                "it is a Redis Cluster, which has only database 0. Each worker needs a numbered "
                "database of its own, so use a single server, or leave the URL unset."
            )
        with self._turn():
            self._reclaim()
            census = self._census()
            wish = self._wish
            # Count for all workers at once, or the verdict would depend on who finishes first.
            if len(census.free) + len(census.in_use) >= wish.workers:
                # After our plain number, try the highest, to leave other workers theirs.
                for number in sorted(census.free, key=lambda n: (n != wish.plain_number, -n)):
                    if self._lock(number) and not self._client(number).dbsize():
                        self._client(0).delete(list_key(number))
                        self.held = number
                        return
                    self._unlock()
                    self._leave(number)
        raise census.shortage(wish.workers)

    def _census(self) -> Census:
        return take_census(self._client(0), self._connect, self._wish, self._server.notify)

    def _watch(self, number: int) -> None:
        urls = with_database(self._url, 0), with_database(self._url, number)
        watchdog = self._watchdog
        if watchdog and not watchdog.watch(self._driver.__name__, urls, number, self._receipt):
            problem = "the watchdog did not start: if this run is killed, its keys will stay."
            self._server.warn(problem)

    def _stop_watchdog(self) -> None:
        if self._watchdog:
            self._watchdog.stop()
        self._watchdog = None

    def _record(self, number: int) -> None:
        self._client(0).hset(RECORDS, str(number), self._client(0).time()[0])

    def _empty(self, number: int) -> None:
        remove_keys(self._client(number))
        # Should the worker die before its next test, whatever appears here is not a test's.
        self._client(0).hdel(RECORDS, str(number))

    def _confirm(self) -> int:
        """Return a database that is surely ours. If the subscription was lost, claim one again."""
        if self.held is None or not self._subscribers(self._receipt):
            self._unlock()
            if self._lent is None:
                self.open()
            else:
                self._take_again(self._lent)
        assert self.held is not None
        return self.held

    def _take_again(self, number: int) -> None:
        if not (self._lock(number) and self._client(0).hexists(RECORDS, str(number))):
            self._unlock()
            raise ResourceError(
                f"the connection that reserved database {number} was ended, and another run has "
                "been there since. Its keys may no longer be the tests', so it is left alone."
            )
        self.held = number
        if self._watchdog:
            self._stop_watchdog()
            self._watchdog = Watchdog()
            self._watch(number)

    def _reclaim(self) -> None:
        records = self._client(0)
        for number in map(int, records.hkeys(RECORDS)):
            if self._lock(number) and records.hexists(RECORDS, str(number)):
                if self._holds_only_leftovers(number):
                    remove_keys(self._client(number))
                elif self._client(number).dbsize():
                    self._server.warn(
                        f"a killed run left Redis database {number} behind, but its keys may have "
                        "been used since, so it is passed over. Flush it if they are not yours."
                    )
                records.hdel(RECORDS, str(number))
                records.delete(list_key(number))
                self._leave(number)
            self._unlock()

    def _holds_only_leftovers(self, number: int) -> bool:
        if not self._client(number).dbsize():
            return False
        for _ in range(_WATCHDOG_POLLS):
            listed = self._client(0).smembers(list_key(number))
            if listed:
                return digests(self._client(number)) <= set(listed)
            time.sleep(0.02)
        return False

    def _lock(self, number: int) -> bool:
        if self._subscribers(channel(number)):
            return False
        self._receipt = f"pytest-hermetic:holder:{secrets.token_hex(8)}"
        self._subscription = self._client(0).pubsub()
        self._subscription.subscribe(channel(number), self._receipt)
        self._await_replies()
        return self._subscribers(channel(number)) == 1

    def _unlock(self) -> None:
        if self._subscription:
            # The server notices a closed connection only some time later.
            with suppress(self._driver.RedisError, OSError):
                if self._subscribers(self._receipt):
                    self._subscription.unsubscribe()
                    self._await_replies()
            self._subscription.close()
        self._subscription = None
        self.held = None

    def _await_replies(self) -> None:
        for _ in ("the database's channel", "the receipt"):
            self._subscription.get_message(timeout=TIMEOUT)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Keep two workers from both backing off one database. Safety does not rest on this."""
        while not self._client(0).set(_TURN, 1, nx=True, ex=_TURN_SECONDS):
            time.sleep(0.01)
        try:
            yield
        finally:
            self._client(0).delete(_TURN)

    def _subscribers(self, name: str) -> int:
        return int(self._client(0).pubsub_numsub(name)[0][1])

    def _client(self, number: int) -> Any:
        # Never SELECT: a client that reconnected would be back in database 0, and flush that.
        if number not in self._clients:
            self._clients[number] = self._connect(number)
        return self._clients[number]

    def _leave(self, number: int) -> None:
        """Disconnect, or the database would look like somebody's."""
        if number in self._clients:
            self._clients.pop(number).close()

    def _connect(self, number: int) -> Any:
        url = re.sub(r"(?<=[?&])decode_responses=[^&]*", "", self._url)
        return own_client(self._driver, with_database(url, number), TIMEOUT)
