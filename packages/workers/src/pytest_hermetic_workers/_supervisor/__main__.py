"""Answers the run's processes until it is told to stop, or its owner dies."""

import hmac
import json
import os
import socket
import sys
import threading
from contextlib import suppress
from typing import Any

from pytest_hermetic_workers._errors import ServerError
from pytest_hermetic_workers._supervisor import relay
from pytest_hermetic_workers._supervisor.supervisor import Plan, Supervisor
from pytest_hermetic_workers._worker import owners

_LOOK_EVERY = 0.2


def main() -> None:
    plan = Plan(**json.loads(sys.stdin.buffer.readline()))
    for name in [name for name in os.environ if name.startswith("PG") and not plan.postgres_url]:
        del os.environ[name]  # They are meant for the user's own server.
    supervisor, stopped = Supervisor(plan), threading.Event()

    def answer(connection: socket.socket) -> None:
        with connection.makefile("rb") as file:
            key, worker, question, details = json.loads(file.readline())
            if hmac.compare_digest(key, plan.key):
                try:
                    reply = _reply(supervisor, worker, question, details)
                    connection.sendall(json.dumps(reply).encode() + b"\n")
                    file.read()
                finally:
                    if question == "stop":
                        stopped.set()

    print(f"\nport {relay.serve(answer).getsockname()[1]}", flush=True)
    with open(os.devnull, "wb") as nowhere:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(nowhere.fileno(), stream.fileno())
    while not stopped.wait(_LOOK_EVERY) and owners.is_running(plan.owner):
        with suppress(Exception):
            supervisor.remove_dead_workers()
    supervisor.stop(0)


def _reply(supervisor: Supervisor, worker: int, question: str, details: Any) -> tuple[Any, str]:
    try:
        return getattr(supervisor, question)(worker, **details), ""
    except ServerError as error:
        return None, str(error)
    except Exception as error:
        return None, f"the supervisor of the servers failed at {question}: {error!r}"


main()
