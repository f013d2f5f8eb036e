"""A worker's throwaway Redis, every database of which is its own."""

from functools import cache
from typing import Any

from pytest_hermetic_workers._redis.clients import own_client, with_database
from pytest_hermetic_workers._redis.store import Keys, RedisStore, Value
from pytest_hermetic_workers._servers.joining import supervisor_of
from pytest_hermetic_workers._servers.lease import TIMEOUT, import_driver
from pytest_hermetic_workers._servers.server import Server

# In a state, these stand in the place of a database's number.
_SETTING = -1
_FUNCTIONS = -2


class PrivateRedis:
    """It is the lease of one number, and lets the reset see all. Only `prepare` starts it."""

    def __init__(self, server: Server[Any], number: int) -> None:
        self._server = server
        self._supervisor = supervisor_of(server.worker)
        self.first_settings = cache(lambda: self._supervisor.ask("first_redis_settings"))
        self.held = number
        self._url: str | None = None
        self._clients: dict[int, Any] = {}

    def open(self) -> None:
        pass

    def lend(self) -> int:
        return self.held

    def prepare(self) -> str:
        self._url = self._server.url
        self.clean()
        return with_database(self._url, self.held)

    def clean(self) -> None:
        self.client(self.held).flushdb()

    def close(self) -> None:
        for client in self._clients.values():
            client.connection_pool.disconnect()

    def filled(self) -> list[int]:
        spaces = self.client(0).info("keyspace") if self.is_up() else ()
        return [int(name.removeprefix("db")) for name in spaces]

    def empty(self) -> None:
        if self.is_up():
            self.client(0).flushall()

    def client(self, number: int) -> Any:
        if number not in self._clients:
            assert self._url is not None
            driver = import_driver("redis", "valkey", extra="redis")
            self._clients[number] = own_client(driver, with_database(self._url, number), TIMEOUT)
        return self._clients[number]

    def is_up(self) -> bool:
        self._url = self._url or self._supervisor.ask("redis_url")
        return self._url is not None


class WholeServer(RedisStore):
    """Beside the keys, it puts back the server's functions, and what CONFIG SET has changed."""

    def __init__(self, server: PrivateRedis) -> None:
        super().__init__(server)
        self._server = server
        self._settings: dict[str, str] = {}
        self._has_functions = False
        self._uses: list[object] | None = None

    def read(self) -> Keys:
        state = super().read()
        if self._server.is_up():
            self._look()
            for name, value in self._settings.items():
                if value != self._server.first_settings().get(name, value):
                    state[_SETTING, name.encode()] = Value(value.encode(), 0)
            if self._has_functions:
                state[_FUNCTIONS, b""] = Value(self._server.client(0).function_dump(), 0)
        return state

    def restore(self, state: Keys) -> None:
        if self._server.is_up():
            self._look()
            self._restore_settings(state)
            if (_FUNCTIONS, b"") in state:
                self._server.client(0).function_restore(state[_FUNCTIONS, b""].dump, "FLUSH")
            elif self._has_functions:
                self._server.client(0).function_flush()
        super().restore({key: value for key, value in state.items() if key[0] >= 0})

    def _restore_settings(self, state: Keys) -> None:
        first = self._server.first_settings()
        for name, value in self._settings.items():
            kept = state.get((_SETTING, name.encode()))
            wanted = kept.dump.decode() if kept else first.get(name, value)
            if value != wanted:
                self._server.client(0).config_set(name, wanted)

    def _look(self) -> None:
        """Looking is slow, so it is done again only after someone has used CONFIG or FUNCTION."""
        if self._uses != self._uses_now():
            client = self._server.client(0)
            self._settings = {name: value or "" for name, value in client.config_get().items()}
            # Before version 7, Redis has no functions, and does not count them.
            self._has_functions = bool(client.info("memory").get("number_of_functions"))
            self._uses = self._uses_now()

    def _uses_now(self) -> list[object]:
        counts = self._server.client(0).info("commandstats").items()
        return [row for row in counts if row[0].startswith(("cmdstat_config", "cmdstat_function"))]
