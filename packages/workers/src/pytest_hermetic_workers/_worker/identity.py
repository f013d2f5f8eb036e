"""Which worker this is, and the ports, schema and Redis database that follow from its name."""

import os
import re
import sys
from pathlib import Path

PORTS_PER_WORKER = 100


def get_worker_id() -> str:
    """Return xdist's name for this worker, or ``"gw0"`` without xdist."""
    return os.environ.get("PYTEST_XDIST_WORKER") or "gw0"


def get_worker_num() -> int:
    """Return this worker's number: 3 on ``gw3``."""
    return number_of(get_worker_id())


def get_worker_port_offset() -> int:
    """Return what this worker adds to a base port: 300 on ``gw3``."""
    return get_worker_num() * PORTS_PER_WORKER


def get_worker_postgres_schema() -> str:
    """Return this worker's schema name: ``"test_worker_gw3"`` on ``gw3``, unless that is taken.

    If ``postgres_url`` is set, the name is reserved there, and ``worker_postgres_url`` uses it.
    The ``postgres_env`` setting is safer: it gives the application a whole database.
    """
    return str(_reserved("postgres") or schema_of(get_worker_id()))


def get_worker_redis_db() -> int:
    """Return this worker's Redis database: 4 on ``gw3``, unless that is taken.

    If ``redis_url`` is set, the number is reserved there, and ``worker_redis_url`` uses it.
    The ``redis_env`` setting is safer: it gives the application the whole URL.
    """
    number = _reserved("redis")
    return get_worker_num() + 1 if number is None else int(number)


def worker_tmp_path() -> Path:
    """Return a directory that is this process's own, and is removed when it exits."""
    from pytest_hermetic_workers._worker.scratch import process_directory

    return process_directory(slug_of(get_worker_id()))


def inherited_name(kind: str) -> str:
    """Name the variable through which a child process learns what its worker holds."""
    return f"HERMETIC_WORKERS_{kind.upper()}"


def _reserved(kind: str) -> str | int | None:
    # A child process has no plugin, and should not pay for importing pytest.
    reservers = getattr(sys.modules.get("pytest_hermetic_workers._plugin"), "reservers", ())
    return reservers[-1](kind) if reservers else os.environ.get(inherited_name(kind))


def number_of(worker: str) -> int:
    digits = re.search(r"\d+$", worker)
    return int(digits[0]) if digits else 0


def slug_of(worker: str) -> str:
    # `--tx popen//id=...` lets a worker be called anything, and the name goes into SQL and paths.
    return re.sub(r"[^a-z0-9]", "_", worker.lower())[:12]


def schema_of(worker: str) -> str:
    return f"test_worker_{slug_of(worker)}"
