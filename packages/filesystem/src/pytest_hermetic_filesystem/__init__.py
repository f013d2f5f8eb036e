"""Keeps small tests off the disk."""

from typing import TYPE_CHECKING

from pytest_hermetic import lazy_exports

if TYPE_CHECKING:
    from pytest_hermetic_filesystem._access import FilesystemOperation
    from pytest_hermetic_filesystem._blocker import FilesystemPatchingBlocker
    from pytest_hermetic_filesystem._fake import FakeFilesystemBlocker, FilesystemAccessAttempt
    from pytest_hermetic_filesystem._port import (
        FilesystemAccessViolationError,
        FilesystemBlockerPort,
    )
    from pytest_hermetic_filesystem._rows import PathProbe
else:
    _HOMES = {
        "_access": "FilesystemOperation",
        "_blocker": "FilesystemPatchingBlocker",
        "_fake": "FakeFilesystemBlocker FilesystemAccessAttempt",
        "_port": "FilesystemAccessViolationError FilesystemBlockerPort",
        "_rows": "PathProbe",
    }
    __getattr__ = lazy_exports(__name__, _HOMES)

__all__ = [
    "FakeFilesystemBlocker",
    "FilesystemAccessAttempt",
    "FilesystemAccessViolationError",
    "FilesystemBlockerPort",
    "FilesystemOperation",
    "FilesystemPatchingBlocker",
    "PathProbe",
]
