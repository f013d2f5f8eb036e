"""Answers the questions of a run's processes.

A question is the name of a method. Those about the whole run are here, and those about the asking
worker's own servers are in `WorkerServers`.
"""

import os
import threading
from typing import Any

from pytest_hermetic_workers._errors import ServerError
from pytest_hermetic_workers._postgres.databases import Databases
from pytest_hermetic_workers._postgres.private import PrivateDatabases
from pytest_hermetic_workers._postgres.programs import Installation
from pytest_hermetic_workers._postgres.shared import SharedDatabases
from pytest_hermetic_workers._servers.messages import Messages
from pytest_hermetic_workers._servers.programs import Programs
from pytest_hermetic_workers._supervisor.listeners import Listeners, StartedBy
from pytest_hermetic_workers._supervisor.migrate import Migration
from pytest_hermetic_workers._supervisor.servers import Plan, WorkerServers
from pytest_hermetic_workers._worker import owners
from pytest_hermetic_workers._worker.policy import MIGRATE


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
        self._migration = Migration(plan, self._messages["postgres"])
        self._workers: dict[int, WorkerServers] = {}
        self._notices: dict[str, None] = {}
        self._warnings: list[str] = []
        self._clones: list[tuple[str, str, float]] = []
        self._closing = threading.Lock()

    def answer(self, worker: int, question: str, details: dict[str, Any]) -> tuple[Any, str]:
        """Return the answer, or else the problem."""
        try:
            expert = self if hasattr(self, question) else self._servers_of(worker)
            return getattr(expert, question)(**details), ""
        except ServerError as error:
            return None, str(error)
        except Exception as error:
            return None, f"the supervisor of the servers failed at {question}: {error!r}"

    def join(self, pid: int, programs: Programs) -> None:
        self._workers[pid] = WorkerServers(programs, self._plan, self._messages, self._databases_of)

    def owner(self, kind: str, servers: list[tuple[str, int]]) -> StartedBy:
        listeners = self._listeners
        found = {listeners.owner(kind, *each) if listeners else "other" for each in servers}
        if "other" in found:
            return "other"
        return "run" if "run" in found else "nobody"

    def cloned(self, test: str, cause: str, seconds: float) -> None:
        self._clones.append((test, cause, seconds))

    def read_only(self, path: str) -> None:
        self._migration.files[path] = None

    def note(self, text: str) -> None:
        self._notices[text] = None

    def notices(self) -> list[str]:
        if self._plan.is_verbose and self._installation.in_use:
            self._notify(f"the throwaway servers ran {self._installation.in_use}")
        if self._clones:
            tests, causes, seconds = zip(*self._clones, strict=True)
            self._notify(
                f"the database was cloned again, or replayed from pg_dump, {len(tests)} "
                f"time{'s' * (len(tests) > 1)}, which took {sum(seconds):.1f} s. "
                f"The first was after {tests[0]}: {causes[0].splitlines()[0]}"
            )
        return list(self._notices)

    def stop(self) -> list[str]:
        self._migration.stop()
        with self._closing:
            # The servers may run from the installation's files, so that goes last.
            for each in sorted(self._workers, reverse=True):
                self._workers.pop(each).close(self._warnings.append)
            self._installation.close()
        return self._warnings

    def remove_dead_workers(self) -> None:
        with self._closing:
            for worker in tuple(self._workers):
                if worker != MIGRATE and not owners.is_running(worker):
                    self._workers.pop(worker).close(self._warnings.append)

    def _servers_of(self, worker: int) -> WorkerServers:
        found = self._workers.get(worker)
        if found is None:
            raise ServerError("pytest-hermetic: the worker that started this process has ended.")
        return found

    def _databases_of(self, worker: WorkerServers) -> tuple[Databases, Databases | None]:
        name = worker.policy.name if worker.policy else f"test_worker_{os.urandom(5).hex()}"
        migrated = None
        if self._plan.migrate and worker is not self._workers.get(MIGRATE):
            migrated = self._migration.once(worker, self._migrator)
        common = name, worker.programs["pg_dump"], self._notify
        if self._plan.postgres_url:
            return SharedDatabases(*common, self._plan.postgres_url, self._warn), migrated
        self._installation.candidates = worker.programs["postgres"]
        return PrivateDatabases(*common, self._installation), migrated

    def _migrator(self, programs: Programs) -> WorkerServers:
        self.join(MIGRATE, programs)
        return self._workers[MIGRATE]

    def _notify(self, text: str) -> None:
        self.note(f"PostgreSQL: {self._messages['postgres'].masked(text)}")

    def _warn(self, problem: str) -> None:
        self._warnings.append(self._messages["postgres"].describe(problem))
