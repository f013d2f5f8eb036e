"""Reserves the name that `get_worker_redis_db` or `get_worker_postgres_schema` gives out."""

from typing import Any

from pytest_hermetic_workers._errors import ServerError
from pytest_hermetic_workers._postgres.server import Postgres
from pytest_hermetic_workers._redis.server import Redis
from pytest_hermetic_workers._servers.server import Server
from pytest_hermetic_workers._worker.identity import inherited_name
from pytest_hermetic_workers._worker.state import WorkerState, is_small


def reserve(worker: WorkerState, kind: str) -> str | int | None:
    """Return what the worker holds on the server, taking it now if that is possible."""
    if kind not in worker.lent:
        server: Server[Any] = Postgres.of(worker) if kind == "postgres" else Redis.of(worker)
        name: str | int | None = server.lease.held if server.is_open else None
        test = worker.current_test()
        if test is not None and is_small(test):
            return name  # A small test may not reach a server.
        if name is None and kind in worker.settings.private_kinds():
            return None  # On a server of the worker's own, the plain name is free.
        try:
            if server.is_throwaway and not server.is_open:
                raise ServerError(f"no {kind}_url says which server it is for")
            name = server.attempt(server.lease.lend)
        except ServerError as error:
            server.notify(
                f"an import-time helper gave a plain name, which nothing reserves: "
                f"{str(error).splitlines()[0].rstrip('.')}. Set {kind}_env to give the "
                "application a database of its own."
            )
        worker.lent[kind] = name
        if name is not None and test is None:  # In a test, this would be a leak.
            worker.export(inherited_name(kind), str(name))
    return worker.lent[kind]
