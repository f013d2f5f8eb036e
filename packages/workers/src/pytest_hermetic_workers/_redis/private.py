"""A worker's throwaway Redis, every database of which is its own."""

from collections.abc import Callable
from typing import Any

from pytest_hermetic_workers._redis.clients import own_client
from pytest_hermetic_workers._redis.urls import with_database
from pytest_hermetic_workers._servers.lease import TIMEOUT, import_driver


class PrivateRedis:
    """As a lease it gives one number, and starts the server. As a store it only looks."""

    def __init__(
        self, number: int, start: Callable[[], str], if_started: Callable[[], str | None]
    ) -> None:
        self.held = number
        self._start, self._if_started = start, if_started
        self._url: str | None = None
        self._clients: dict[int, Any] = {}

    def open(self) -> None:
        pass

    def lend(self) -> int:
        return self.held

    def prepare(self) -> str:
        self._url = self._start()
        self.clean()
        return with_database(self._url, self.held)

    def clean(self) -> None:
        self.client(self.held).flushdb()

    def close(self) -> None:
        for client in self._clients.values():
            client.connection_pool.disconnect()

    def filled(self) -> list[int]:
        spaces = self.client(0).info("keyspace") if self._is_up() else ()
        return [int(name.removeprefix("db")) for name in spaces]

    def empty(self) -> None:
        if self._is_up():
            self.client(0).flushall()

    def client(self, number: int) -> Any:
        if number not in self._clients:
            assert self._url is not None
            driver = import_driver("redis", "valkey", extra="redis")
            self._clients[number] = own_client(driver, with_database(self._url, number), TIMEOUT)
        return self._clients[number]

    def _is_up(self) -> bool:
        self._url = self._url or self._if_started()
        return self._url is not None
