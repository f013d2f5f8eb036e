"""Keeps small tests from waiting on the real clock."""

from typing import TYPE_CHECKING

from pytest_hermetic import lazy_exports

if TYPE_CHECKING:
    from pytest_hermetic_sleep._blocker import (
        SleepBlockerPort,
        SleepPatchingBlocker,
        SleepViolationError,
    )
    from pytest_hermetic_sleep._fake import FakeSleepBlocker, SleepAttempt
else:
    _HOMES = {
        "_blocker": "SleepBlockerPort SleepPatchingBlocker SleepViolationError",
        "_fake": "FakeSleepBlocker SleepAttempt",
    }
    __getattr__ = lazy_exports(__name__, _HOMES)

__all__ = [
    "FakeSleepBlocker",
    "SleepAttempt",
    "SleepBlockerPort",
    "SleepPatchingBlocker",
    "SleepViolationError",
]
