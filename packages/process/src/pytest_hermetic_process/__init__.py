"""Keeps small tests from starting processes."""

from typing import TYPE_CHECKING

from pytest_hermetic import lazy_exports

if TYPE_CHECKING:
    from pytest_hermetic_process._blocker import (
        ProcessBlockerPort,
        SubprocessPatchingBlocker,
        SubprocessViolationError,
    )
    from pytest_hermetic_process._fake import FakeProcessBlocker, SpawnAttempt
else:
    _HOMES = {
        "_blocker": "ProcessBlockerPort SubprocessPatchingBlocker SubprocessViolationError",
        "_fake": "FakeProcessBlocker SpawnAttempt",
    }
    __getattr__ = lazy_exports(__name__, _HOMES)

__all__ = [
    "FakeProcessBlocker",
    "ProcessBlockerPort",
    "SpawnAttempt",
    "SubprocessPatchingBlocker",
    "SubprocessViolationError",
]
