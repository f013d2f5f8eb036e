"""Puts `private`, `postgres_env` and `redis_env` in force, before the application is imported.

It points the variables at the worker's databases and keeps them there. It starts the check at each
connection, and the reset after each test. At the end of the run it undoes all that.
"""

import atexit
import os
import subprocess
import sys
from collections.abc import Generator, Mapping
from contextlib import ExitStack, suppress
from typing import Any

import pytest

from pytest_hermetic_workers._connections import steps
from pytest_hermetic_workers._connections.pinning import Pin
from pytest_hermetic_workers._environment.addresses import Addresses
from pytest_hermetic_workers._environment.failures import Hints, Restarts
from pytest_hermetic_workers._environment.reset import Reset
from pytest_hermetic_workers._errors import ServerError
from pytest_hermetic_workers._postgres import django, urls
from pytest_hermetic_workers._postgres.server import Postgres
from pytest_hermetic_workers._redis.server import Redis
from pytest_hermetic_workers._servers import programs
from pytest_hermetic_workers._servers.joining import supervisor_of
from pytest_hermetic_workers._worker.state import WorkerState, is_small


class Variables:
    def __init__(self, worker: WorkerState) -> None:
        self._worker = worker
        self.addresses = Addresses(worker)
        self._before: dict[str, str | None] = {}
        self._pinned: dict[str, str] = {}
        self._pin = Pin(self._pinned, set(self.addresses.former.values()), self._tried)
        self._checks = ExitStack()
        self._has_servers = False

    def set(self, *, with_servers: bool) -> None:
        worker = self._worker
        try:
            if with_servers:
                if not worker.has_controller:
                    _check_children(worker)
                supervisor_of(worker)  # First, so that it is stopped last.
                self.addresses.reserve()
            worker.config.add_cleanup(self._put_back)
            self._has_servers = with_servers
            self._apply()
        except ServerError as error:
            raise pytest.UsageError(f"pytest-hermetic: {error}") from None
        self._pin.against_all = True
        self._pin.hold()
        self._checks.callback(self._pin.release)
        steps.before_connecting.append(self._update)
        self._checks.callback(steps.before_connecting.remove, self._update)
        if worker.settings.private_kinds():
            hints = Hints()
            worker.config.pluginmanager.register(hints, "hermetic-workers-hints")
            steps.on_redirect.append(hints.note)
            self._checks.callback(steps.on_redirect.remove, hints.note)
        if worker.settings.reset and with_servers:
            kinds = worker.settings.checked_kinds()
            servers = [each.of(worker) for each in (Postgres, Redis) if each.kind in kinds]
            reset = Reset({server: server.store for server in servers})
            worker.config.pluginmanager.register(reset, "hermetic-workers-reset")
        if worker.settings.private_kinds() and with_servers:
            worker.config.pluginmanager.register(Restarts(worker), "hermetic-workers-restarts")

    def pytest_report_header(self) -> list[str]:
        kinds = self._worker.settings.private_kinds()
        return [f"hermetic: private servers: {', '.join(kinds)}"] if kinds else []

    @pytest.hookimpl(trylast=True)
    def pytest_collection_finish(self) -> None:
        self._update()
        self._pin.against_all = False

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: Any) -> Generator[None, Any, Any]:
        settings = self._worker.settings
        is_by_variable = settings.postgres_env and "postgres" not in settings.private_kinds()
        is_djangos = is_by_variable and fixturedef.argname == "django_db_setup"
        if is_djangos and not django.adopt(self.addresses.name):
            names = " or ".join(settings.variables("postgres"))
            notice = f"none of Django's DATABASES takes its name from {names}."
            Postgres.of(self._worker).notify(notice)
        return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item: pytest.Item) -> Generator[None, Any, Any]:
        report = yield
        if report.failed and self._failure():
            item.session.shouldstop = "pytest-hermetic has no database to give the tests"
        return report

    @pytest.hookimpl(optionalhook=True, tryfirst=True)
    def pytest_timeout_set_timer(self, item: pytest.Item) -> None:
        """A long migration must not count against whichever test connects first."""
        if self._worker.settings.migrate and not is_small(item):
            with suppress(ServerError):  # The test meets it again, if it connects.
                supervisor_of(self._worker).ask("url", kind="postgres")

    def pytest_sessionfinish(self) -> None:
        failure = self._failure()
        if failure:
            self._worker.notify(failure)  # The error may have been swallowed, or cut short.

    @pytest.hookimpl(optionalhook=True, tryfirst=True)
    def pytest_xdist_setupnodes(self, specs: list[object]) -> None:
        # Here it is one message. In each worker it would be a crash, and a restart.
        if self._worker.settings.redis_env:
            try:
                Redis.of(self._worker).check_room_for(len(specs))
            except ServerError as error:
                raise pytest.UsageError(f"pytest-hermetic: {error}") from None

    def _apply(self) -> None:
        values = self.addresses.values()
        policy = self.addresses.policy()
        self._policy = policy
        self._before = {name: os.environ.get(name) for name in values} | self._before
        self._pinned.update({k: v for k, v in values.items() if v and k != "PGUSER"})
        self._checks.callback(policy.enforce())
        _export(values)
        self._update(at_once=True)
        if policy.databases:
            self._worker.held["postgres_database"] = policy.databases[0]
        if policy.numbers:
            self._worker.held["redis_db"] = policy.numbers[0]

    def _update(self, database: str = "", *, at_once: bool = False) -> None:
        """Until collection ends, keep sending the supervisor the environment, for `migrate`."""
        if self._has_servers and (at_once or self._pin.against_all):
            supervisor_of(self._worker).ask(
                "update",
                policy=self._policy,
                environment=dict(os.environ),
                programs=programs.find(),
            )

    def _tried(self, name: str, value: str, loader: str) -> None:
        """Something has tried to change a pinned variable. Keep what is of use in its value."""
        former = self.addresses.former
        lacks_a_scheme = self._worker.settings.variables("postgres").get(name) == ""
        if name in former and loader.startswith("pytest_"):
            # A plugin sets it before the application can have read it, so this is what it held.
            former[name] = value
            self._apply()
        elif lacks_a_scheme and not former[name] and urls.scheme_of(value):
            self._pinned[name] = urls.with_scheme(self._pinned[name], urls.scheme_of(value))
        notice = f"something tried to change {name}, which stays on the worker's database."
        self._worker.notify(notice)

    def _failure(self) -> str:
        try:
            return str(supervisor_of(self._worker).ask("failure")) if self._has_servers else ""
        except ServerError:
            return "the supervisor of the servers has died."

    def _put_back(self) -> None:
        self._checks.close()
        _export(self._before)
        # The tests' own exit handlers run after this one, and must not find the developer's URLs.
        self.addresses.give_up()
        atexit.register(_export, self.addresses.values())


def _check_children(worker: WorkerState) -> None:
    """Python may pass over the plugin's .pth file although it is there, so ask a child.

    The file's code takes this variable out of the child's environment.
    """
    name = "PYTEST_HERMETIC_CHILD"
    command = [sys.executable, "-c", f"import os, sys; sys.exit({name!r} in os.environ)"]
    environment = {**os.environ, name: "\t"}
    child = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True)
    if not child.returncode:
        return
    problem = (
        f"{sys.executable} does not run pytest_hermetic.pth as it starts, so a child process "
        "could reach your own data. Install pytest-hermetic into the environment itself, and "
        "not only on PYTHONPATH. On macOS, the file may be flagged as hidden: clear that with "
        "`chflags -R nohidden` on the environment's folder."
    )
    if worker.settings.private_kinds() or worker.settings.migrate:
        raise ServerError(problem)
    worker.notify(problem)


def _export(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
