"""Keeps small tests away from databases."""

from typing import TYPE_CHECKING

from pytest_hermetic import lazy_exports

if TYPE_CHECKING:
    from pytest_hermetic_database._blocker import (
        DatabaseBlockerPort,
        DatabasePatchingBlocker,
        DatabaseViolationError,
    )
    from pytest_hermetic_database._fake import DatabaseAccessAttempt, FakeDatabaseBlocker
    from pytest_hermetic_database._rows import ConnectionProbe
else:
    _HOMES = {
        "_blocker": "DatabaseBlockerPort DatabasePatchingBlocker DatabaseViolationError",
        "_fake": "DatabaseAccessAttempt FakeDatabaseBlocker",
        "_rows": "ConnectionProbe",
    }
    __getattr__ = lazy_exports(__name__, _HOMES)

__all__ = [
    "ConnectionProbe",
    "DatabaseAccessAttempt",
    "DatabaseBlockerPort",
    "DatabasePatchingBlocker",
    "DatabaseViolationError",
    "FakeDatabaseBlocker",
]
