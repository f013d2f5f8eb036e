"""What the supervisor holds for one worker, or for `migrate`."""

import socket
import tempfile
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

from pytest_hermetic_workers._errors import ServerError
from pytest_hermetic_workers._postgres.databases import Databases
from pytest_hermetic_workers._postgres.private import PrivateDatabases
from pytest_hermetic_workers._redis import programs as redis
from pytest_hermetic_workers._servers.messages import Messages
from pytest_hermetic_workers._servers.programs import Programs
from pytest_hermetic_workers._supervisor import relay
from pytest_hermetic_workers._worker import owners, scratch
from pytest_hermetic_workers._worker.policy import Policy

T = TypeVar("T")

_RELAYS = {"postgres": relay.to_postgres, "redis": relay.to_redis}


class Worker:
    def __init__(
        self,
        programs: Programs,
        password: str,
        redis_options: dict[str, str],
        messages: dict[str, Messages],
        make_databases: Callable[["Worker"], tuple[Databases, Databases | None]],
    ) -> None:
        """`make_databases` returns them unopened, with those that they start from."""
        self.programs, self._password, self._messages = programs, password, messages
        self._make_databases = make_databases
        self._redis_options = redis_options
        self._redis_directory: Path | None = None
        self.redis_settings: dict[str, str] = {}
        """Those that its Redis had before anything connected."""
        self.policy: Policy | None = None
        self.environment: dict[str, str] = {}
        self.failures: dict[str, str] = {}
        self.databases: Databases | None = None
        self._urls: dict[str, str] = {}
        self._locks = {kind: threading.RLock() for kind in _RELAYS}
        self._relays: dict[str, socket.socket] = {}
        self._closers: list[tuple[str, Callable[[], None]]] = []

    def relay(self, kind: str) -> int:
        if kind not in self._relays:
            self._relays[kind] = relay.serve(partial(_RELAYS[kind], partial(self._relayed, kind)))
        return int(self._relays[kind].getsockname()[1])

    def url(self, kind: str) -> str:
        """Start the server, or make the databases, if that has not been done or tried."""
        with self._locks[kind]:
            if kind not in self._urls and kind not in self.failures:
                start = self._open_postgres if kind == "postgres" else self._start_redis
                try:
                    self._urls[kind] = self._messages[kind].attempt(start)
                except ServerError as error:
                    self.failures[kind] = str(error)
            if kind in self.failures:
                raise ServerError(self.failures[kind])
            return self._urls[kind]

    def provide(self, kind: str, database: str, user: str, *, make: bool) -> int:
        if self.policy and kind == "redis" and kind in self.policy.shared:
            return 0
        url = self.url(kind)
        if kind == "postgres":
            self.with_databases(lambda each: each.provide(database, user, make=make))
        return 0 if self.policy and kind in self.policy.shared else urlsplit(url).port or 0

    def news(self, kind: str) -> Any:
        if kind == "postgres" and kind in self._urls:
            return self.with_databases(lambda each: each.news())
        return self._urls.get(kind)

    def restart_dead(self) -> list[str]:
        """Start each server that has died again, on its old port. Return their titles."""
        dead = []
        for kind, url in tuple(self._urls.items()):
            with self._locks[kind]:
                restart = self._restart_postgres if kind == "postgres" else self._restart_redis
                if self._messages[kind].attempt(partial(restart, url)):
                    dead.append(self._messages[kind].title)
        return dead

    def with_databases(self, action: Callable[[Databases], T]) -> T:
        with self._locks["postgres"]:
            assert self.databases is not None
            return self._messages["postgres"].attempt(partial(action, self.databases))

    def close(self, warn: Callable[[str], None]) -> None:
        while self._relays:
            relay.close(self._relays.popitem()[1])
        with self._locks["postgres"], self._locks["redis"]:
            self._urls.clear()
            self.failures = dict.fromkeys(_RELAYS, "pytest-hermetic: the worker has ended.")
            while self._closers:
                kind, close = self._closers.pop()
                try:
                    close()
                except Exception as error:
                    problem = f"the clean-up failed, and is left to the next run: {error}"
                    warn(self._messages[kind].describe(problem))

    def _relayed(self, kind: str, database: str, user: str) -> int:
        make = self.policy is not None and self.policy.may_make(kind, database)
        return self.provide(kind, database, user, make=make)

    def _open_postgres(self) -> str:
        self.databases, migrated = self._make_databases(self)
        self._closers.append(("postgres", self.databases.close))
        self.databases.open(migrated)
        for name in self.policy.databases if self.policy else ():
            self.databases.provide(name, "", make=True)
        return self.databases.url

    def _start_redis(self) -> str:
        directory = scratch.make(Path(tempfile.gettempdir()), owners.tag(), "redis")
        self._closers.append(("redis", partial(scratch.remove, directory)))
        self._redis_directory = directory
        url = redis.start(self.programs["redis"], directory, self._password, self._redis_options)
        self.redis_settings = redis.settings_at(url)
        return url

    def _restart_postgres(self, url: str) -> bool:
        return isinstance(self.databases, PrivateDatabases) and self.databases.restart_if_dead()

    def _restart_redis(self, url: str) -> bool:
        directory = self._redis_directory
        if directory is None or scratch.has_a_server(directory):
            return False
        options = self._redis_options | {"port": str(urlsplit(url).port)}
        redis.start(self.programs["redis"], directory, self._password, options)
        return True
