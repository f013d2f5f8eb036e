"""Reads the keys of a worker's Redis databases, and puts them back after a test."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from pytest_hermetic_workers._redis.lease import DatabaseLease
from pytest_hermetic_workers._servers.history import rebased


@dataclass(frozen=True)
class Value:
    dump: bytes
    milliseconds_left: int = field(compare=False)


Keys = dict[tuple[int, bytes], Value]
"""Each value, by its database's number and its key."""


class _Keyspace(Protocol):
    def filled(self) -> list[int]:
        """Return the numbers that may hold keys."""

    def empty(self) -> None: ...

    def client(self, number: int) -> Any: ...


class Leased:
    """The worker's databases on a server of the user's own."""

    def __init__(self, leases: Sequence[DatabaseLease]) -> None:
        self._leases = leases

    def filled(self) -> list[int]:
        return [lease.lend() for lease in self._leases]

    def empty(self) -> None:
        for lease in self._leases:
            lease.prepare()

    def client(self, number: int) -> Any:
        return next(lease.client() for lease in self._leases if lease.lend() == number)


class RedisStore:
    def __init__(self, databases: _Keyspace) -> None:
        self._databases = databases

    def read(self) -> Keys:
        state: Keys = {}
        for number in self._databases.filled():
            client = self._databases.client(number)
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
        self._databases.empty()
        for number in {number for number, _ in state}:
            with self._databases.client(number).pipeline(transaction=False) as pipeline:
                for (home, key), value in state.items():
                    if home == number:
                        pipeline.restore(key, value.milliseconds_left, value.dump, replace=True)
                pipeline.execute()

    def rebase(self, before: Keys, after: Keys, onto: Keys) -> Keys:
        return rebased(before, after, onto)
