"""The supervisor's program. It reads its plan from stdin, and prints the port that it listens on.

It then answers questions until it is told to stop, or the process that started it dies.
"""

import hmac
import json
import os
import socket
import sys
import threading
from contextlib import suppress

from pytest_hermetic_workers._supervisor import relay
from pytest_hermetic_workers._supervisor.servers import Plan
from pytest_hermetic_workers._supervisor.supervisor import Supervisor
from pytest_hermetic_workers._worker import owners

_LOOK_EVERY = 0.2


def main() -> None:
    plan = Plan(**json.loads(sys.stdin.buffer.readline()))
    for name in [name for name in os.environ if name.startswith("PG") and not plan.postgres_url]:
        del os.environ[name]  # They are meant for the user's own server.
    supervisor = Supervisor(plan)
    stopped = threading.Event()

    def answer(connection: socket.socket) -> None:
        with connection.makefile("rb") as file:
            key, worker, question, details = json.loads(file.readline())
            if hmac.compare_digest(key, plan.key):
                try:
                    reply = supervisor.answer(worker, question, details)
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
    supervisor.stop()


main()
