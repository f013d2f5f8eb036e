"""Starts the run's supervisor, or joins the one that the xdist controller has started."""

import json
import os
import secrets
import subprocess
import sys
from contextlib import suppress
from typing import Any

import pytest

from pytest_hermetic import folder_of_setting
from pytest_hermetic_workers._errors import ServerError
from pytest_hermetic_workers._servers import programs
from pytest_hermetic_workers._servers.reports import ReportMasker
from pytest_hermetic_workers._settings import KINDS, STARTED
from pytest_hermetic_workers._worker.client import SupervisorClient
from pytest_hermetic_workers._worker.state import WorkerState


def supervisor_of(worker: WorkerState) -> SupervisorClient:
    if worker.supervisor is None:
        if "supervisor" not in worker.shared:
            worker.shared["password"] = secrets.token_hex(16)
            worker.shared["supervisor"] = _start(worker)
        ReportMasker.add(worker.config, [worker.shared["password"]])
        worker.supervisor = SupervisorClient(worker.shared["supervisor"], os.getpid())
        worker.supervisor.ask("join", pid=os.getpid(), programs=programs.find())
    return worker.supervisor


def _start(worker: WorkerState) -> tuple[int, str]:
    config = worker.config
    settings = worker.settings
    refuses = settings.checked_kinds() != sorted(settings.private_kinds())
    plan: dict[str, Any] = {
        "owner": os.getpid(),
        "key": secrets.token_hex(16),
        "password": worker.shared["password"],
        "postgres_url": settings.of_server("postgres", "url"),
        "private": settings.private_kinds(),
        "asks_for_owners": refuses or STARTED in settings.reachable(),
        "migrate": settings.migrate,
        "options": {kind: settings.options(kind) for kind in KINDS},
        "is_verbose": getattr(config.known_args_namespace, "verbose", 0) > 0,
        "root": str(folder_of_setting(config, "workers.migrate")),
        "pythonpath": [str(folder) for folder in config.getini("pythonpath")],
    }
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "pytest_hermetic_workers._supervisor"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        **programs.APART,
    )
    said = _greeting(process, plan)
    if not said[-1].startswith("port "):
        process.wait()
        raise ServerError("the supervisor of the servers did not start:\n" + "".join(said))
    address = int(said[-1].split()[1]), plan["key"]
    config.pluginmanager.register(_Ending(worker, SupervisorClient(address, os.getpid()), process))
    return address


def _greeting(process: "subprocess.Popen[bytes]", plan: object) -> list[str]:
    """Return the supervisor's lines, up to the one with its port.

    The pipe may never end: on Windows, a virtual environment's python.exe only starts the real
    Python, and keeps the pipe open for as long as that runs.
    """
    assert process.stdin is not None
    assert process.stdout is not None
    with process.stdin, process.stdout:
        process.stdin.write(json.dumps(plan).encode() + b"\n")
        process.stdin.flush()
        said = [""]
        for line in process.stdout:
            said.append(line.decode(errors="replace"))
            if line.startswith(b"port "):
                break
        return said


class _Ending:
    """At the end of the run, it takes in the supervisor's notices, and then stops it."""

    def __init__(
        self, worker: WorkerState, client: SupervisorClient, process: "subprocess.Popen[bytes]"
    ) -> None:
        self._worker = worker
        self._client = client
        self._process = process
        worker.config.add_cleanup(self._stop)

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self) -> None:
        with suppress(ServerError):  # `_stop` says so.
            for notice in self._client.ask("notices"):
                self._worker.notify(notice)

    def _stop(self) -> None:
        try:
            warnings = self._client.ask("stop")
        except ServerError:
            warnings = ["the supervisor of the servers has died. The next run cleans up after it."]
        self._process.wait()
        for warning in warnings:
            self._worker.warn(warning)
