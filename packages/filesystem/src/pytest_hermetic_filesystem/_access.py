"""An access to the disk."""

import functools
from _thread import _local
from enum import StrEnum
from pathlib import Path

from pytest_hermetic import Action, Origin
from pytest_hermetic_filesystem._paths import Real, absolute, is_inside, resolved
from pytest_hermetic_filesystem._transfers import transfer_under_way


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


class Access(Action):
    by_interpreter = False
    compiled_call = ""
    """The probe's target, if compiled code takes the path to the disk and so passes pyfakefs by."""

    def __init__(
        self, given: str, operation: FilesystemOperation, dir_fd: int | None = None
    ) -> None:
        self.given, self.operation, self._dir_fd = given, operation, dir_fd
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
        return self.real if ".." in path else Real.normpath(path)

    @property
    def path(self) -> Path:
        return Real.path(self.real)

    def refined(self, origin: Origin) -> "Access":
        if (call := transfer_under_way(origin)) is not None:
            return Transfer(*call)
        for caller in origin.callers if self.operation is not FilesystemOperation.WRITE else ():
            module, _, name = caller.partition(":")
            if name in _PURPOSES and module.partition(".")[0] in ("os", "pathlib", "shutil"):
                self.operation = _PURPOSES[name]
        return self

    def __str__(self) -> str:
        return f"{self.operation} {self.real}"


class _OfThisThread(_local):
    transfer = 0, "", ""


_LATEST = _OfThisThread()


class Transfer(Access):
    """A copy writes its destination, and a move modifies its source."""

    def __init__(self, verb: str, source: str, destination: str, frame_id: int) -> None:
        if verb == "move":
            super().__init__(source, FilesystemOperation.MODIFY)
        else:
            super().__init__(destination, FilesystemOperation.WRITE)
        self._text = f"{verb} {resolved(absolute(source))} to {resolved(absolute(destination))}"
        # Warn mode lets the call go on, and its later steps are not further violations.
        # On the way, shutil adds the file's name to a destination that is a folder.
        *call, target = _LATEST.transfer
        self.ongoing = call == [frame_id, source] and is_inside(destination, target)
        _LATEST.transfer = frame_id, source, destination

    def __str__(self) -> str:
        return self._text
