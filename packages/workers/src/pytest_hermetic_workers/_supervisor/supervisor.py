"""The questions that the supervisor answers. Each takes the id of the worker that it is for."""

import os
import threading
from typing import Any, NamedTuple

from pytest_hermetic_workers._errors import ServerError
from pytest_hermetic_workers._postgres.databases import Databases
from pytest_hermetic_workers._postgres.private import PrivateDatabases
from pytest_hermetic_workers._postgres.programs import Installation
from pytest_hermetic_workers._postgres.shared import SharedDatabases
from pytest_hermetic_workers._servers.messages import Messages
from pytest_hermetic_workers._servers.programs import Programs
from pytest_hermetic_workers._supervisor.listeners import Listeners, Owner
from pytest_hermetic_workers._supervisor.migrate import Migration
from pytest_hermetic_workers._supervisor.worker import Worker
from pytest_hermetic_workers._worker import owners
from pytest_hermetic_workers._worker.policy import MIGRATE, Policy


class Plan(NamedTuple):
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


class Supervisor:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._listeners = Listeners(plan.owner) if plan.asks_for_owners else None
        self._messages = {
            kind: Messages(kind, url, is_private=kind in plan.private)
            for kind, url in (("postgres", plan.postgres_url), ("redis", ""))
        }
        self._messages["postgres"].secrets.append(plan.password)
        self._installation = Installation((), plan.password, plan.options["postgres"])
        self._migration = Migration(plan.migrate, plan.root, plan.pythonpath)
        self._workers: dict[int, Worker] = {}
        self._notices: dict[str, None] = {}
        self._warnings: list[str] = []
        self._clones: list[tuple[str, str, float]] = []
        self._closing = threading.Lock()

    def join(self, worker: int, programs: Programs) -> None:
        plan = self._plan
        self._workers[worker] = Worker(
            programs, plan.password, plan.options["redis"], self._messages, self._databases_of
        )

    def relay(self, worker: int, kind: str) -> int:
        return self._worker(worker).relay(kind)

    def update(
        self, worker: int, policy: Any, environment: dict[str, str], programs: Programs
    ) -> None:
        found = self._worker(worker)
        found.policy, found.environment, found.programs = Policy.of(policy), environment, programs

    def url(self, worker: int, kind: str) -> str:
        return self._worker(worker).url(kind)

    def provide(self, worker: int, kind: str, database: str, user: str, make: bool) -> Any:
        return self._worker(worker).provide(kind, database, user, make=make), self._plan.password

    def owner(self, worker: int, kind: str, servers: list[tuple[str, int]]) -> Owner:
        found = {
            self._listeners.owner(kind, *each) if self._listeners else "other" for each in servers
        }
        return "other" if "other" in found else "run" if "run" in found else "nobody"

    def news(self, worker: int, kind: str) -> Any:
        return self._worker(worker).news(kind)

    def redis_settings(self, worker: int) -> dict[str, str]:
        return self._worker(worker).redis_settings

    def restart_dead(self, worker: int) -> list[str]:
        return self._worker(worker).restart_dead()

    def databases(self, worker: int, method: str, **details: Any) -> Any:
        """Return the answer or the bare problem, which the reset may have a way round."""

        def call(databases: Databases) -> tuple[Any, str]:
            try:
                return getattr(databases, method)(**details), ""
            except Exception as error:
                return None, self._messages["postgres"].masked(str(error).strip() or repr(error))

        return self._worker(worker).with_databases(call)

    def cloned(self, worker: int, test: str, cause: str, seconds: float) -> None:
        self._clones.append((test, cause, seconds))

    def read_only(self, worker: int, path: str) -> None:
        self._migration.files[path] = None

    def note(self, worker: int, text: str) -> None:
        self._notices[text] = None

    def notices(self, worker: int) -> list[str]:
        if self._plan.is_verbose and self._installation.in_use:
            self._notify(f"the throwaway servers ran {self._installation.in_use}")
        if clones := self._clones:
            self._notify(
                f"the database was cloned again, or replayed from pg_dump, {len(clones)} "
                f"time{'s' * (len(clones) > 1)}, which took {sum(e[2] for e in clones):.1f} s. "
                f"The first was after {clones[0][0]}: {clones[0][1].splitlines()[0]}"
            )
        return list(self._notices)

    def failure(self, worker: int) -> str:
        """Return why the worker can have no server, if that is so."""
        return next(iter(self._worker(worker).failures.values()), "")

    def stop(self, worker: int) -> list[str]:
        self._migration.stop()
        with self._closing:
            # The others' servers may run from the installation's files.
            for each in sorted(self._workers, reverse=True):
                self._workers.pop(each).close(self._warnings.append)
            self._installation.close()
        return self._warnings

    def remove_dead_workers(self) -> None:
        with self._closing:
            for worker in tuple(self._workers):
                if worker != MIGRATE and not owners.is_running(worker):
                    self._workers.pop(worker).close(self._warnings.append)

    def _worker(self, worker: int) -> Worker:
        if (found := self._workers.get(worker)) is None:
            raise ServerError("pytest-hermetic: the worker that started this process has ended.")
        return found

    def _databases_of(self, worker: Worker) -> tuple[Databases, Databases | None]:
        name = worker.policy.name if worker.policy else f"test_worker_{os.urandom(5).hex()}"
        migrated = None
        if self._plan.migrate and worker is not self._workers.get(MIGRATE):
            migrated = self._migration.once(worker, self._migrator, self._messages["postgres"])
        common = name, worker.programs["pg_dump"], self._notify
        if url := self._plan.postgres_url:
            return SharedDatabases(*common, url, self._warn), migrated
        self._installation.candidates = worker.programs["postgres"]
        return PrivateDatabases(*common, self._installation), migrated

    def _migrator(self, programs: Programs) -> Worker:
        self.join(MIGRATE, programs)
        return self._workers[MIGRATE]

    def _notify(self, text: str) -> None:
        self._notices[f"PostgreSQL: {self._messages['postgres'].masked(text)}"] = None

    def _warn(self, problem: str) -> None:
        self._warnings.append(self._messages["postgres"].describe(problem))
