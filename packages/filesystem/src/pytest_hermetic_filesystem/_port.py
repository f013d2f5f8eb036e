"""The real blocker and the fake share the filesystem's settings, its rule and its error."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pytest_hermetic import Blocker, EnforcementMode, HermeticityViolationError, TestSize
from pytest_hermetic_filesystem._access import Access, FilesystemOperation
from pytest_hermetic_filesystem._advice import GENERAL, advice
from pytest_hermetic_filesystem._folders import Folders, find_folders

__tracebackhide__ = True


@dataclass(eq=False, repr=False)
class FilesystemSettings:
    """The folders that no test may change, whatever its size."""

    protect: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if isinstance(self.protect, str):
            self.protect = (self.protect,)
        if not all(self.protect):
            raise ValueError("a folder in protect is empty")


class FilesystemAccessViolationError(HermeticityViolationError):
    """A test used the disk. `path` is absolute, with links and `..` resolved."""

    kind = "filesystem access"
    remedies = GENERAL
    documentation = "pytest --hermetic-explain filesystem"

    path: Path
    operation: FilesystemOperation

    def remedies_for(self, action: Access) -> Sequence[str]:
        return advice(action)


class FilesystemBlockerPort(Blocker):
    """A small test may not use the disk, whatever the path. No test may change a protected folder.

    Args:
        settings: `protect`, a list of folders.
    """

    name = "filesystem"
    error = FilesystemAccessViolationError
    Settings = FilesystemSettings

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if self.settings.protect:
            self.guarded_sizes = tuple(TestSize)
            self.guards_unsized_tests = True

    def look_around(self, folders: Sequence[str]) -> Folders:
        return find_folders(self.settings.protect, folders)

    def allows(self, action: Access, size: TestSize) -> bool:
        action.folders = self.at_start
        if size is TestSize.SMALL and not action.is_a_detail:
            return False
        return action.only_looks or not action.protected_by

    def activate(
        self,
        test_size: TestSize,
        enforcement_mode: EnforcementMode,
        test_nodeid: str | Collection[object] = "",
        *,
        allowed_paths: Collection[object] = (),
    ) -> None:
        """Start holding a test to its size.

        pytest-test-categories passes `allowed_paths`, by name or in third place. It must be empty.
        """
        if isinstance(test_nodeid, Collection) and not isinstance(test_nodeid, str):
            allowed_paths = allowed_paths or test_nodeid
            test_nodeid = ""
        if allowed_paths:
            raise TypeError(
                "activate() takes no allowed paths: a small test may use no path at all. "
                "Use pyfakefs, or a bigger size."
            )
        super().activate(test_size, enforcement_mode, test_nodeid)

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
