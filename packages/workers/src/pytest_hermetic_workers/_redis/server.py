"""Redis as a worker sees it: a throwaway server, or databases on one of the user's own."""

import os
from contextlib import closing
from functools import cached_property, partial

from pytest_hermetic_drivers import destination_in
from pytest_hermetic_workers._redis.census import Wish
from pytest_hermetic_workers._redis.clients import database_of, own_client
from pytest_hermetic_workers._redis.lease import DatabaseLease
from pytest_hermetic_workers._redis.store import LeasedStore, PrivateRedis, RedisStore
from pytest_hermetic_workers._servers.joining import supervisor_of
from pytest_hermetic_workers._servers.lease import TIMEOUT, import_driver
from pytest_hermetic_workers._servers.server import Server
from pytest_hermetic_workers._worker.identity import number_of
from pytest_hermetic_workers._worker.policy import Policy

RIGHTS = "~* &pytest-hermetic:* +@read +@write +@keyspace +@pubsub +@connection +info +time"


class Redis(Server[DatabaseLease | PrivateRedis]):
    kind = "redis"
    held_key = "redis_db"

    def make_lease(self) -> DatabaseLease | PrivateRedis:
        worker = self.worker
        if not self.is_throwaway:
            return self._new_lease()
        number = min(worker.settings.redis_numbers(), default=number_of(worker.id) + 1)
        return PrivateRedis(self, 0 if self._is_private else number)

    def explain(self, error: Exception) -> str:
        if type(error).__name__ == "NoPermissionError" or "NOPERM" in str(error):
            return f"The user's ACL lacks a right. These are enough: {RIGHTS}"
        if type(error).__name__ == "AuthenticationError":
            return "Check the user name and the password in the URL."
        return super().explain(error)

    def number(self, index: int) -> int:
        """Return the number of the worker's first database, or of a further one."""
        if isinstance(self.lease, PrivateRedis):
            return self.lease.held + index
        while len(self._leases) <= index:
            lease = self._new_lease()
            self.close_at_exit(lease.close)
            self.attempt(lease.open)
            self._leases.append(lease)
        return self.attempt(self._leases[index].lend)

    def has_search(self) -> bool:
        client = own_client(import_driver("redis", "valkey", extra="redis"), self.url, TIMEOUT)
        with closing(client):
            modules = self.attempt(lambda: client.info("modules")).get("modules", ())
        return any(module["name"] in ("search", "ft") for module in modules)

    def check_room_for(self, workers: int) -> None:
        if isinstance(self.lease, DatabaseLease):
            self.attempt(partial(self.lease.check_room_for, workers * len(self._leases)))

    def store(self) -> RedisStore:
        return self.lease if isinstance(self.lease, PrivateRedis) else LeasedStore(self._leases)

    @cached_property
    def _leases(self) -> list[DatabaseLease]:
        return [self.lease] if isinstance(self.lease, DatabaseLease) else []

    def _new_lease(self) -> DatabaseLease:
        worker = self.worker
        former = worker.shared.get("former", {})
        own_urls = [self.url, *(former.get(name) for name in worker.settings.variables("redis"))]
        wish = Wish(
            # A controller must leave gw0 its plain number, and takes the last.
            0 if worker.will_have_workers() else number_of(worker.id) + 1,
            worker.shared.get("workers", 1),
            worker.settings.redis_numbers(),
            {database_of(url) for url in own_urls if url},
        )
        return DatabaseLease(self, wish, self._confine)

    def _confine(self, number: int) -> None:
        """Without `redis_env`, still keep the clients of this database from reaching another."""
        settings = self.worker.settings
        server = destination_in(self.url)
        if server is not None and not settings.redis_env:
            policy = Policy(
                supervisor_of(self.worker).address,
                os.getpid(),
                may_reach=settings.reachable(),
                shared={"redis": list(server.servers)},
                numbers=[number],
                has_search=self.has_search(),
            )
            self.close_at_exit(policy.enforce_on_redis_commands())
