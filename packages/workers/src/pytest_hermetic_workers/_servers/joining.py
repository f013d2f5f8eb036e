"""A pytest process's side: starting the supervisor if need be, and taking in what it has to say."""

import json
import os
import secrets
import subprocess
import sys
from functools import partial

import pytest

from pytest_hermetic import folder_of_setting
from pytest_hermetic_workers._errors import ServerError
from pytest_hermetic_workers._servers import programs
from pytest_hermetic_workers._servers.apart import APART
from pytest_hermetic_workers._servers.reports import ReportMasker
from pytest_hermetic_workers._settings import KINDS, STARTED
from pytest_hermetic_workers._worker.client import Client
from pytest_hermetic_workers._worker.state import WorkerState


def supervisor_of(worker: WorkerState) -> Client:
    """The run's, if the controller has started one. Or else this starts one."""
    if worker.supervisor is None:
        if "supervisor" not in worker.shared:
            worker.shared["password"] = secrets.token_hex(16)
            worker.shared["supervisor"] = _start(worker)
        ReportMasker.add(worker.config, [worker.shared["password"]])
        worker.supervisor = Client(worker.shared["supervisor"], os.getpid())
        worker.supervisor.ask("join", programs=programs.find())
    return worker.supervisor


def _start(worker: WorkerState) -> tuple[int, str]:
    config, settings, key = worker.config, worker.settings, secrets.token_hex(16)
    refuses = settings.checked_kinds() != sorted(settings.private_kinds())
    plan = {
        "owner": os.getpid(),
        "key": key,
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
        **APART,
    )
    said = _greeting(process, plan)
    if not said[-1].startswith("port "):
        process.wait()
        raise ServerError("the supervisor of the servers did not start:\n" + "".join(said))
    client = Client(address := (int(said[-1].split()[1]), key), os.getpid())
    config.pluginmanager.register(_Notices(worker, client))
    config.add_cleanup(partial(_stop, worker, client, process))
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


class _Notices:
    def __init__(self, worker: WorkerState, client: Client) -> None:
        self._worker, self._client = worker, client

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self) -> None:
        try:
            notices = self._client.ask("notices")
        except ServerError:
            return  # `_stop` says so.
        for notice in notices:
            self._worker.notify(notice)


def _stop(worker: WorkerState, client: Client, process: "subprocess.Popen[bytes]") -> None:
    try:
        warnings = client.ask("stop")
    except ServerError:
        warnings = ["the supervisor of the servers has died. The next run cleans up after it."]
    process.wait()
    for warning in warnings:
        worker.warn(warning)
