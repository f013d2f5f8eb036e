"""The error and the port."""

import os
from collections.abc import Sequence
from pathlib import Path

from pytest_hermetic import Blocker, HermeticityViolationError
from pytest_hermetic_filesystem._access import Access, FilesystemOperation

__tracebackhide__ = True


class FilesystemAccessViolationError(HermeticityViolationError):
    """A test used the disk. `path` is absolute, with links and `..` resolved."""

    kind = "filesystem access"
    remedies = (
        "Keep the files in memory with pyfakefs, through its fs fixture.",
        "Pass the code an io.StringIO or io.BytesIO in place of a path.",
    )
    documentation = "docs/filesystem.md"

    path: Path
    operation: FilesystemOperation

    def remedies_for(self, action: Access) -> Sequence[str]:
        if action.operation is FilesystemOperation.READ:
            return (*self.remedies, "Read fixed test data in a module- or session-scoped fixture.")
        return self.remedies


class FilesystemBlockerPort(Blocker):
    """A small test may not use the disk, whatever the path."""

    name = "filesystem"
    error = FilesystemAccessViolationError

    def check_access_allowed(
        self, path: str | bytes | os.PathLike[str], operation: FilesystemOperation
    ) -> bool:
        """Say whether the active test may do this to the path."""
        return self.check(Access(os.fsdecode(path), FilesystemOperation(operation)))

    def on_violation(
        self, path: str | bytes | os.PathLike[str], operation: FilesystemOperation, test_nodeid: str
    ) -> None:
        """Raise in strict mode; add to `warnings` in warn mode."""
        self.report(Access(os.fsdecode(path), FilesystemOperation(operation)), test_nodeid)
