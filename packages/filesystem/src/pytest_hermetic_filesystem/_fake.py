"""The fake lets a test check the filesystem rule, and records each check. It patches nothing."""

import os
from pathlib import Path
from typing import Any

from pytest_hermetic import Attempt, FakeBlocker
from pytest_hermetic_filesystem._access import FilesystemOperation
from pytest_hermetic_filesystem._port import FilesystemBlockerPort


class FilesystemAccessAttempt(Attempt, frozen=True):
    """An access that was checked."""

    path: Path
    operation: FilesystemOperation


class FakeFilesystemBlocker(FakeBlocker[FilesystemAccessAttempt], FilesystemBlockerPort):
    """The real rule, with nothing patched."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if self.settings.protect:
            self.at_start = self.look_around([os.getcwd()])

    @property
    def access_attempts(self) -> list[FilesystemAccessAttempt]:
        """Every check since the last `reset`."""
        return self.attempts
