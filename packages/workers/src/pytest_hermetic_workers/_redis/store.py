"""Reads the keys of a worker's Redis databases, and puts them back after a test."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pytest_hermetic_workers._redis.clients import own_client, with_database
from pytest_hermetic_workers._redis.lease import DatabaseLease
from pytest_hermetic_workers._servers.history import rebased
from pytest_hermetic_workers._servers.joining import supervisor_of
from pytest_hermetic_workers._servers.lease import TIMEOUT, import_driver
from pytest_hermetic_workers._servers.server import Server

# In a state, these stand in the place of a database's number.
_SETTING = -1
_FUNCTIONS = -2


@dataclass(frozen=True)
class Value:
    dump: bytes
    milliseconds_left: int = field(compare=False)


Keys = dict[tuple[int, bytes], Value]
"""Each value, by its database's number and its key."""


class RedisStore:
    def _filled(self) -> list[int]:
        """Return the numbers of the databases that may hold keys."""
        raise NotImplementedError

    def _empty(self) -> None:
        raise NotImplementedError

    def _client(self, number: int) -> Any:
        raise NotImplementedError

    def read(self) -> Keys:
        state: Keys = {}
        for number in self._filled():
            client = self._client(number)
            keys = client.keys()
            with client.pipeline(transaction=False) as pipeline:
                for key in keys:
                    pipeline.dump(key).pttl(key)
                answers = pipeline.execute()
            for key, dump, left in zip(keys, answers[::2], answers[1::2], strict=True):
                if dump and left != -2:
                    state[number, key] = Value(dump, max(left, 0))
        return state

    def restore(self, state: Keys) -> None:
        self._empty()
        for number in {number for number, _ in state}:
            with self._client(number).pipeline(transaction=False) as pipeline:
                for (home, key), value in state.items():
                    if home == number:
                        pipeline.restore(key, value.milliseconds_left, value.dump, replace=True)
                pipeline.execute()

    def rebase(self, before: Keys, after: Keys, onto: Keys) -> Keys:
        return rebased(before, after, onto)


class LeasedStore(RedisStore):
    """The worker's databases on a server of the user's own."""

    def __init__(self, leases: Sequence[DatabaseLease]) -> None:
        self._leases = leases

    def _filled(self) -> list[int]:
        return [lease.lend() for lease in self._leases]

    def _empty(self) -> None:
        for lease in self._leases:
            lease.prepare()

    def _client(self, number: int) -> Any:
        return next(lease.client() for lease in self._leases if lease.lend() == number)


class PrivateRedis(RedisStore):
    """A throwaway server. It is the worker's lease too, and only `prepare` starts it.

    Beside the keys, its state has the server's functions, and what CONFIG SET has changed.
    """

    def __init__(self, server: Server[Any], number: int) -> None:
        self._server = server
        self.held = number
        self._url = ""
        self._first_settings: dict[str, str] = {}
        self._settings: dict[str, str] = {}
        self._has_functions = False
        self._command_counts: list[object] | None = None
        self._clients: dict[int, Any] = {}

    def open(self) -> None:
        pass

    def lend(self) -> int:
        return self.held

    def prepare(self) -> str:
        url = with_database(self._server.url, self.held)
        self.clean()
        return url

    def clean(self) -> None:
        if self._is_up():  # It is by now, and this learns its URL.
            self._client(self.held).flushdb()

    def close(self) -> None:
        for client in self._clients.values():
            client.connection_pool.disconnect()

    def _filled(self) -> list[int]:
        spaces = self._client(0).info("keyspace") if self._is_up() else ()
        return [int(name.removeprefix("db")) for name in spaces]

    def _empty(self) -> None:
        if self._is_up():
            self._client(0).flushall()

    def _client(self, number: int) -> Any:
        if number not in self._clients:
            driver = import_driver("redis", "valkey", extra="redis")
            self._clients[number] = own_client(driver, with_database(self._url, number), TIMEOUT)
        return self._clients[number]

    def _is_up(self) -> bool:
        if not self._url:
            self._url, self._first_settings = supervisor_of(self._server.worker).ask("redis_so_far")
        return bool(self._url)

    def read(self) -> Keys:
        state = super().read()
        if self._is_up():
            self._read_configuration()
            for name, value in self._settings.items():
                if value != self._first_settings.get(name, value):
                    state[_SETTING, name.encode()] = Value(value.encode(), 0)
            if self._has_functions:
                state[_FUNCTIONS, b""] = Value(self._client(0).function_dump(), 0)
        return state

    def restore(self, state: Keys) -> None:
        if self._is_up():
            self._read_configuration()
            self._restore_settings(state)
            if (_FUNCTIONS, b"") in state:
                self._client(0).function_restore(state[_FUNCTIONS, b""].dump, "FLUSH")
            elif self._has_functions:
                self._client(0).function_flush()
        super().restore({key: value for key, value in state.items() if key[0] >= 0})

    def _restore_settings(self, state: Keys) -> None:
        for name, value in self._settings.items():
            kept = state.get((_SETTING, name.encode()))
            wanted = kept.dump.decode() if kept else self._first_settings.get(name, value)
            if value != wanted:
                self._client(0).config_set(name, wanted)

    def _read_configuration(self) -> None:
        """This is slow, so it is done again only after someone has used CONFIG or FUNCTION."""
        if self._command_counts != self._count_commands():
            client = self._client(0)
            self._settings = {name: value or "" for name, value in client.config_get().items()}
            # Before version 7, Redis has no functions, and does not count them.
            self._has_functions = bool(client.info("memory").get("number_of_functions"))
            self._command_counts = self._count_commands()

    def _count_commands(self) -> list[object]:
        counts = self._client(0).info("commandstats").items()
        return [row for row in counts if row[0].startswith(("cmdstat_config", "cmdstat_function"))]
