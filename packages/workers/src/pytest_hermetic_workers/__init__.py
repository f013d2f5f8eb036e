"""Ports, schemas and databases for each pytest-xdist worker. The fixtures need no import."""

from typing import TYPE_CHECKING

from pytest_hermetic import lazy_exports

__all__ = [
    "get_worker_id",
    "get_worker_num",
    "get_worker_port_offset",
    "get_worker_postgres_schema",
    "get_worker_redis_db",
    "worker_tmp_path",
]

if TYPE_CHECKING:
    from pytest_hermetic_workers._worker.identity import (
        get_worker_id,
        get_worker_num,
        get_worker_port_offset,
        get_worker_postgres_schema,
        get_worker_redis_db,
        worker_tmp_path,
    )
else:
    __getattr__ = lazy_exports(__name__, {"_worker.identity": " ".join(__all__)})
