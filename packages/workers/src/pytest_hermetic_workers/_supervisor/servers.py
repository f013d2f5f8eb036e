"""The servers that the supervisor holds for one worker, or for `migrate`.

Each starts when it is first asked for. If that fails, every later question gets the same failure.
"""

import socket
import tempfile
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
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


class Plan(NamedTuple):
    """What pytest tells the supervisor as it starts it."""

    owner: int
    key: str
    password: str
    postgres_url: str
    private: list[str]
    asks_for_owners: bool
    migrate: str
    options: dict[str, dict[str, str]]
    is_verbose: bool
    root: str
    pythonpath: list[str]


class WorkerServers:
    def __init__(
        self,
        programs: Programs,
        plan: Plan,
        messages: dict[str, Messages],
        make_databases: Callable[["WorkerServers"], tuple[Databases, Databases | None]],
    ) -> None:
        """`make_databases` returns the worker's, unopened, and the migrated ones to start from."""
        self.programs = programs
        self._plan = plan
        self._messages = messages
        self._make_databases = make_databases
        self._redis_directory: Path | None = None
        self._first_redis_settings: dict[str, str] = {}
        self.policy: Policy | None = None
        self.environment: dict[str, str] = {}
        self._failures: dict[str, str] = {}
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
            if kind not in self._urls and kind not in self._failures:
                start = self._open_postgres if kind == "postgres" else self._start_redis
                try:
                    self._urls[kind] = self._messages[kind].attempt(start)
                except ServerError as error:
                    self._failures[kind] = str(error)
            if kind in self._failures:
                raise ServerError(self._failures[kind])
            return self._urls[kind]

    def update(self, policy: Any, environment: dict[str, str], programs: Programs) -> None:
        self.policy = Policy(*policy)
        self.environment = environment
        self.programs = programs

    def provide(self, kind: str, database: str, user: str, make: bool) -> tuple[int, str]:
        """Get ready for a connection. Return a throwaway server's port, or 0, and its password."""
        is_users_own = self.policy is not None and kind in self.policy.shared
        if kind == "postgres":
            self.url(kind)
            self.with_databases(lambda each: each.provide(database, user, make=make))
        port = 0 if is_users_own else urlsplit(self.url(kind)).port
        return port or 0, self._plan.password

    def inventory(self) -> dict[str, Any] | None:
        is_started = "postgres" in self._urls
        return self.with_databases(lambda each: each.inventory()) if is_started else None

    def redis_so_far(self) -> tuple[str, dict[str, str]]:
        """Return its URL, or "" if it has not been started, and the settings that it began with."""
        return self._urls.get("redis", ""), self._first_redis_settings

    def failure(self) -> str:
        return next(iter(self._failures.values()), "")

    def call_databases(self, method: str, **details: Any) -> tuple[Any, str]:
        """Return the answer, or else the bare problem, since the reset may have a way round it."""

        def call(databases: Databases) -> tuple[Any, str]:
            try:
                return getattr(databases, method)(**details), ""
            except Exception as error:
                return None, self._messages["postgres"].masked(str(error).strip() or repr(error))

        return self.with_databases(call)

    def restart_dead(self) -> list[str]:
        """Start each server that has died again, on its old port. Return their titles."""
        dead = []
        for kind, url in tuple(self._urls.items()):
            with self._locks[kind]:
                if self._messages[kind].attempt(partial(self._restart_if_dead, kind, url)):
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
            self._failures = dict.fromkeys(_RELAYS, "pytest-hermetic: the worker has ended.")
            while self._closers:
                kind, close = self._closers.pop()
                self._messages[kind].clean_up(close, warn)

    def _relayed(self, kind: str, database: str, user: str) -> int:
        make = self.policy is not None and self.policy.may_make(kind, database)
        return self.provide(kind, database, user, make)[0]

    def _open_postgres(self) -> str:
        self.databases, migrated = self._make_databases(self)
        self._closers.append(("postgres", self.databases.close))
        self.databases.open(migrated)
        if self.policy:
            for name in self.policy.databases:
                self.databases.provide(name, "", make=True)
        return self.databases.url

    def _start_redis(self) -> str:
        directory = scratch.make(Path(tempfile.gettempdir()), owners.tag(), "redis")
        self._closers.append(("redis", partial(scratch.remove, directory)))
        self._redis_directory = directory
        options = self._plan.options["redis"]
        url = redis.start(self.programs["redis"], directory, self._plan.password, options)
        self._first_redis_settings = redis.settings_at(url)
        return url

    def _restart_if_dead(self, kind: str, url: str) -> bool:
        if kind == "postgres":
            return isinstance(self.databases, PrivateDatabases) and self.databases.restart_if_dead()
        directory = self._redis_directory
        if directory is None or scratch.has_a_server(directory):
            return False
        options = self._plan.options["redis"] | {"port": str(urlsplit(url).port)}
        redis.start(self.programs["redis"], directory, self._plan.password, options)
        return True
