"""Every filesystem probe reports an `Access`: one operation, such as a read, on one path.

Most are never shown, so a costly fact, such as the real path, is worked out only on demand.
"""

import functools
from enum import StrEnum
from pathlib import Path

from pytest_hermetic import Action, Origin
from pytest_hermetic_filesystem._folders import Folders, holds_downloads, is_kept
from pytest_hermetic_filesystem._paths import RealOs, absolute, is_inside, resolved
from pytest_hermetic_filesystem._transfers import Transfer, transfer_under_way


class FilesystemOperation(StrEnum):
    """What an access does to its path."""

    READ = "read"
    WRITE = "write"
    DELETE = "delete"
    CREATE = "create"
    MODIFY = "modify"
    STAT = "stat"
    LIST = "list"


_LOOKING = (FilesystemOperation.READ, FilesystemOperation.STAT, FilesystemOperation.LIST)

# These begin with a look at the path, but that is not what the user asked for.
_PURPOSES = {
    "makedirs": FilesystemOperation.CREATE,
    "Path.touch": FilesystemOperation.CREATE,
    "rmtree": FilesystemOperation.DELETE,
}

_WRITES_TO_HOME = (
    "Tests change files in your home folder. To forbid that at every size, set "
    'filesystem.protect = ["~"].'
)
_READS_A_DOWNLOAD = (
    "A file in a cache folder may be a download, which a fresh machine would have to make again. "
    "Keep a copy with the tests, and point the library at that."
)


class Access(Action):
    by_interpreter = False
    folders: Folders | None = None
    """The run's protected and other folders. The blocker sets it when it judges the access."""
    is_a_move = False
    is_a_detail = False
    """If so, another action reports the same call, and this one matters only if it is protected."""
    compiled_call = ""
    """The probe's target, if compiled code takes the path to the disk and so passes pyfakefs by."""

    def __init__(
        self, given: str, operation: FilesystemOperation, dir_fd: int | None = None
    ) -> None:
        self.given = given
        self.operation = operation
        self._dir_fd = dir_fd
        # What a relative path means depends on the folder that it is used in.
        self.repeat_key = (given if given[:1] == "/" else absolute(given, dir_fd)), operation

    @property
    def only_looks(self) -> bool:
        return self.operation in _LOOKING

    @functools.cached_property
    def real(self) -> str:
        """The path with links and `..` resolved. It is costly, and often not needed."""
        return resolved(absolute(self.given, self._dir_fd))

    @functools.cached_property
    def written(self) -> str:
        """The absolute path with its links intact, unless a `..` makes that misleading."""
        path = absolute(self.given, self._dir_fd)
        return self.real if ".." in path else RealOs.normpath(path)

    @property
    def path(self) -> Path:
        return RealOs.path(self.real)

    @functools.cached_property
    def protected_by(self) -> str:
        """The protected folder that it would change, if any."""
        protected = self.folders["protected"] if self.folders and not self.only_looks else ()
        return next((folder for folder in protected if self.changes(folder)), "")

    @functools.cached_property
    def project_advice(self) -> str:  # type: ignore[override]
        if self.folders is None or self.protected_by:
            return ""
        if self.only_looks:
            return _READS_A_DOWNLOAD if holds_downloads(self.real, self.folders) else ""
        home = self.folders["home"]
        # In a container, the home folder may be the project itself.
        is_only_a_home = home not in self.folders["left_out"]
        return _WRITES_TO_HOME if is_only_a_home and self.changes(home) else ""

    def changes(self, folder: str) -> bool:
        """Whether it changes anything in the folder, apart from what is left out."""
        assert self.folders is not None
        if self.operation is FilesystemOperation.CREATE and RealOs.access(self.real, 0):
            return False  # `mkdir(exist_ok=True)` tries, and is refused by the system.
        parent, name = RealOs.split(self.written)
        entry = RealOs.join(resolved(parent), name)
        if self.is_a_move and is_inside(folder, entry):
            return True
        is_on_the_link = self.is_a_move or self.operation is FilesystemOperation.DELETE
        target = entry if is_on_the_link else self.real
        if is_kept(target, folder, self.folders):
            return True
        # ~/.config may be a link to a folder of dotfiles somewhere else.
        beside = (each for each in self.folders["left_out"] if not is_inside(folder, each))
        is_left_out = any(is_inside(target, each) for each in beside)
        return not is_left_out and is_kept(self.written, folder, self.folders)

    def refined(self, origin: Origin) -> "Access":
        """Name what the user asked for, such as a copy, and not the step that was seen."""
        transfer = None if self.protected_by else transfer_under_way(origin)
        if transfer is not None:
            return _WholeTransfer(transfer)
        if self.operation is not FilesystemOperation.WRITE:
            for caller in origin.callers:
                module, _, name = caller.partition(":")
                if name in _PURPOSES and module.partition(".")[0] in ("os", "pathlib", "shutil"):
                    self.operation = _PURPOSES[name]
        del self.protected_by  # It is cached, and a look may now be a change.
        return self

    def __str__(self) -> str:
        protected = f", in the protected folder {self.protected_by}" if self.protected_by else ""
        return f"{self.operation} {self.real}{protected}"


class _WholeTransfer(Access):
    """A copy writes its destination, and a move modifies its source."""

    def __init__(self, transfer: Transfer) -> None:
        self.is_a_move = transfer.verb == "move"
        if self.is_a_move:
            super().__init__(transfer.source, FilesystemOperation.MODIFY)
        else:
            super().__init__(transfer.destination, FilesystemOperation.WRITE)
        self.ongoing = transfer.was_seen_before
        source = resolved(absolute(transfer.source))
        destination = resolved(absolute(transfer.destination))
        self._text = f"{transfer.verb} {source} to {destination}"

    def __str__(self) -> str:
        return self._text
