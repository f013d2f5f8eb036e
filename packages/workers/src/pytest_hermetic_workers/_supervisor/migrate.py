"""Runs the `migrate` setting once, on databases that every worker then gets a copy of.

It runs in a process of its own even when it is a function: that function imports the application,
whose engine would then stay bound to the template.
"""

import json
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress

import psutil

from pytest_hermetic_workers._errors import ServerError
from pytest_hermetic_workers._postgres import urls
from pytest_hermetic_workers._postgres.databases import Databases
from pytest_hermetic_workers._servers.messages import Messages
from pytest_hermetic_workers._servers.programs import Programs
from pytest_hermetic_workers._supervisor.servers import Plan, WorkerServers
from pytest_hermetic_workers._worker.policy import LOOPBACK, MIGRATE, Policy

_URL = "HERMETIC_MIGRATE_URL"
_LACKS_AN_EXTENSION = re.compile(r"extension \S+ is not available|open extension control file")
_FUNCTION = re.compile(r"[\w.]+:[\w.]+")
# The command runs under this script, so that the policy holds for it and not for the supervisor.
_CHECKED = """
import json, subprocess, sys
from pytest_hermetic_workers._worker.policy import Policy
policy, command, environment = json.load(sys.stdin)
Policy(*policy).enforce()
sys.exit(subprocess.call(command, shell=isinstance(command, str), env=environment))
"""
_CALL = """
import asyncio, inspect, os, pkgutil, sys
function = pkgutil.resolve_name(sys.argv[1])
needs_url = any(
    each.default is each.empty and each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
    for each in inspect.signature(function).parameters.values()
)
result = function(os.environ[sys.argv[2]]) if needs_url else function()
if inspect.iscoroutine(result):
    asyncio.run(result)
"""


class Migration:
    def __init__(self, plan: Plan, messages: Messages) -> None:
        self._plan = plan
        self._messages = messages
        self.files: dict[str, None] = {}
        """The embedded databases that it has opened, which it could only read."""
        self._lock = threading.Lock()
        self._done: Databases | None = None
        self._failure = ""
        self._process: subprocess.Popen[bytes] | None = None

    def once(self, first: WorkerServers, new: Callable[[Programs], WorkerServers]) -> Databases:
        """Return the migrated databases. `migrate` gets the environment of the first to ask."""
        with self._lock:
            if self._done is None and not self._failure:
                try:
                    self._done = self._migrate(first, new(first.programs))
                except ServerError as error:
                    self._failure = str(error)
            if self._done is None:
                raise ServerError(self._failure)
            return self._done

    def stop(self) -> None:
        self._failure = self._failure or "pytest-hermetic: the run has ended."
        if self._process is not None and self._process.poll() is None:
            with suppress(psutil.Error):
                shell = psutil.Process(self._process.pid)
                for process in (shell, *shell.children(recursive=True)):
                    process.kill()

    def _migrate(self, first: WorkerServers, own: WorkerServers) -> Databases:
        assert first.policy is not None
        policy = _policy_for(own, first.policy)
        own.policy = policy
        url = own.url("postgres")
        environment = self._environment(first.environment, first.policy, policy)
        names = policy.variables["postgres"]
        if not names:
            environment[_URL] = urls.with_database(url, environment.get("PGDATABASE", "postgres"))
        status, output = self._run(policy, environment, names[0] if names else _URL)
        problem = ""
        if status:
            problem = f"failed with exit status {status}. Its output:\n{output or '(none)'}"
        elif not own.with_databases(Databases.finish_migration):
            way = f"take its URL from {' or '.join(names)}" if names else "connect to PostgreSQL"
            problem = f"succeeded, but made nothing in the new database. It must {way}."
        if status and _LACKS_AN_EXTENSION.search(output):
            problem += (
                "\nThe server lacks that extension, as the `servers` extra's lacks most. Install "
                "a PostgreSQL that has it. If -v names another, put the folder of its `initdb` "
                "on PATH."
            )
        if problem and self.files:
            problem += (
                f"\nIt opened {' and '.join(self.files)}, which it is allowed only to read: "
                "`migrate` may change no database but the one made for the tests. Set the "
                "variables that point it at PostgreSQL."
            )
        if problem:
            raise ServerError(self._messages.masked(f"migrate = {self._plan.migrate!r} {problem}"))
        assert own.databases is not None
        return own.databases

    def _environment(self, given: dict[str, str], first: Policy, policy: Policy) -> dict[str, str]:
        """Return the worker's environment, with its addresses changed for those of `migrate`."""
        swaps = {first.name: policy.name}
        for kind, port in first.relays.items():
            swaps[f"{LOOPBACK}:{port}"] = f"{LOOPBACK}:{policy.relays[kind]}"
        environment = {}
        for name, value in given.items():
            if not name.startswith(("PYTEST_XDIST_", "PYTEST_CURRENT_TEST")):
                for old, new in swaps.items():
                    value = value.replace(old, new)
                environment[name] = value
        if policy.libpq:
            environment["PGPORT"] = policy.libpq["PGPORT"][1] or ""
        # The virtual environment need not be active, and pytest's `pythonpath` is only pytest's.
        _extend(environment, "PATH", [sysconfig.get_path("scripts")])
        _extend(environment, "PYTHONPATH", [*self._plan.pythonpath, self._plan.root])
        return environment

    def _run(self, policy: Policy, environment: dict[str, str], variable: str) -> tuple[int, str]:
        command: str | list[str] = self._plan.migrate
        if _FUNCTION.fullmatch(self._plan.migrate):
            command = [sys.executable, "-c", _CALL, self._plan.migrate, variable]
        # Use a file: a process that the command leaves running would keep a pipe open.
        with tempfile.TemporaryFile() as output:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _CHECKED],
                cwd=self._plan.root,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
            )
            self._process.communicate(json.dumps([policy, command, environment]).encode())
            output.seek(0)
            return self._process.returncode, output.read().decode(errors="replace").rstrip()


def _policy_for(own: WorkerServers, first: Policy) -> Policy:
    """`migrate` gets a throwaway Redis, even if the tests' connections to Redis are unchecked."""
    name = f"test_worker_template_{os.urandom(5).hex()}"
    variables = {"redis": [], **first.variables}
    relays = {kind: own.relay(kind) for kind in variables if kind not in first.shared}
    libpq = dict(first.libpq)
    if libpq:
        libpq["PGPORT"] = libpq["PGPORT"][0], str(relays["postgres"])
    return first._replace(
        worker=MIGRATE,
        name=name,
        variables=variables,
        private=[*first.private, *variables.keys() - first.variables.keys()],
        relays=relays,
        libpq=libpq,
        databases=[each.replace(first.name, name) for each in first.databases],
    )


def _extend(environment: dict[str, str], name: str, folders: list[str]) -> None:
    environment[name] = os.pathsep.join(filter(None, [*folders, environment.get(name)]))
