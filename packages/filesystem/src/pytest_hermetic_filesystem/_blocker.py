"""These probes turn each use of the disk, through `open` or `os`, into an `Access`.

Most are audit events. A function that raises none, such as `os.stat`, is wrapped instead.
"""

import os
from collections.abc import Callable
from types import BuiltinFunctionType
from typing import Any

from pytest_hermetic import AuditProbe, CallProbe, LibraryProbes, ResultProbe
from pytest_hermetic_filesystem._access import Access, FilesystemOperation
from pytest_hermetic_filesystem._exemptions import EXEMPTIONS
from pytest_hermetic_filesystem._folders import note_temporary_folder
from pytest_hermetic_filesystem._paths import RealOs, local_path
from pytest_hermetic_filesystem._port import FilesystemBlockerPort

READ, WRITE, DELETE, CREATE, MODIFY, STAT, LIST = FilesystemOperation

_WRITING = os.O_WRONLY | os.O_RDWR | os.O_APPEND | os.O_TRUNC | os.O_CREAT
_EXCLUSIVE = os.O_EXCL

# The event, its operation, and the places of its path and of its dir_fd among the arguments.
_EVENTS = (
    ("os.listdir", LIST, 0, None),
    ("os.scandir", LIST, 0, None),
    ("os.mkdir", CREATE, 0, 2),
    ("os.link", CREATE, 1, 3),
    ("os.symlink", CREATE, 1, 2),
    ("os.remove", DELETE, 0, 1),
    ("os.rmdir", DELETE, 0, 1),
    ("os.chmod", MODIFY, 0, 2),
    ("os.chown", MODIFY, 0, 3),
    ("os.chflags", MODIFY, 0, None),
    ("os.truncate", MODIFY, 0, None),
    ("os.utime", MODIFY, 0, 3),
    ("os.setxattr", MODIFY, 0, None),
    ("os.removexattr", MODIFY, 0, None),
    ("os.getxattr", STAT, 0, None),
    ("os.listxattr", STAT, 0, None),
    ("_winapi.CreateJunction", CREATE, 1, None),
)

# These raise no audit event.
_FUNCTIONS = {
    "os:stat": STAT,
    "os:lstat": STAT,
    "os:statx": STAT,
    "os:access": STAT,
    "os:readlink": STAT,
    "os:statvfs": STAT,
    "os:pathconf": STAT,
    "os:mkfifo": CREATE,
    "os:mknod": CREATE,
    "glob:_StringGlobber.lstat": STAT,  # Python 3.13 binds os.lstat here as it starts
    "nt:_getdiskusage": STAT,
    "psutil._pswindows:disk_usage": STAT,
    "ntpath:_getfinalpathname": STAT,
}
# On Windows, from Python 3.12, these are written in C and don't go through os.stat.
_FUNCTIONS |= {
    f"{os.path.__name__}:{name}": STAT
    for name in ("exists", "lexists", "isdir", "isfile", "islink", "isjunction")
    if isinstance(getattr(os.path, name, None), BuiltinFunctionType)
}

# A module of `_libraries`, and the packages that it has a table for, named in capitals.
_LIBRARIES = {
    "arrow": "pyarrow",
    "documents": "lxml pymupdf pypdfium2",
    "maps": "pyogrio rasterio",
    "media": "cv2 PIL soundfile",
    "models": "lightgbm onnxruntime safetensors sentencepiece tokenizers xgboost",
    "stores": "lmdb obstore",
    "tables": "deltalake h5py netCDF4 numpy polars python_calamine",
    "tls": "ssl",
}


def _access(path: Any, operation: FilesystemOperation, dir_fd: object = None) -> Access | None:
    if type(path) is not str:
        if type(path) is int:
            return None  # a descriptor that is open already
        try:
            path = str(path) if type(path) is RealOs.path else RealOs.fsdecode(path)
        except Exception:
            return None
    if not path or "\0" in path:
        return None
    return Access(path, operation, dir_fd if type(dir_fd) is int and dir_fd >= 0 else None)


def _opening(flags: int) -> FilesystemOperation:
    if not flags & _WRITING:
        return READ
    return CREATE if flags & _EXCLUSIVE else WRITE


def _open(path: object, mode: str | None, flags: int) -> Access | None:
    if flags or mode is None or mode == "r":
        return _access(path, _opening(flags))
    # Python's own C code passes a mode for fopen(), and no flags.
    access = _access(path, READ if mode == "rb" else WRITE)
    if access is not None:
        access.by_interpreter = mode == "rb"
    return access


def _os_open(path: object, flags: object, mode: object = 0, *, dir_fd: object = None) -> Any:
    """The audit event leaves out `dir_fd`."""
    return _access(path, _opening(flags), dir_fd) if isinstance(flags, int) else None


def _chdir(path: object) -> Access | None:
    access = _access(path, STAT)
    try:
        # monkeypatch changes back to the old folder even when the change was refused.
        return None if access is None or access.real == RealOs.getcwd() else access
    except OSError:
        return access


def _move(path: object, dir_fd: int, *, is_a_detail: bool) -> Access | None:
    access = _access(path, MODIFY, dir_fd)
    if access is not None:
        access.is_a_move = True
        access.is_a_detail = is_a_detail
    return access


def _sqlite(database: Any) -> Access | None:
    """This is for protected folders alone. In a small test, the database blocker reports it."""
    name = RealOs.fsdecode(database)
    if name.startswith("file:"):
        name, _, options = name.partition("?")
        if any(each in options for each in ("mode=ro", "mode=memory", "immutable=1")):
            return None
    access = _access(local_path(name), WRITE)
    if access is not None:
        access.is_a_detail = True
    return None if name.endswith(":memory:") else access


def _copy_from(existing_file_name: object, *_: object, **__: object) -> Access | None:
    return _access(existing_file_name, READ)


def _copy_to(existing_file_name: object, new_file_name: object, *_: object, **__: object) -> Any:
    return _access(new_file_name, WRITE)


def _dbm(path: object, flags: object = "r", *_: object) -> Access | None:
    access = _access(path, READ if flags == "r" else WRITE)
    if access:
        access.compiled_call = "dbm:open"
    return access


def _event(operation: FilesystemOperation, path: int, fd: int | None) -> Callable[..., Any]:
    def read(*args: object) -> Access | None:
        given = "." if args[path] is None else args[path]
        return _access(given, operation, None if fd is None else args[fd])

    return read


def _call(operation: FilesystemOperation) -> Callable[..., Any]:
    def read(path: object, *_: object, dir_fd: object = None, **__: object) -> Access | None:
        return _access(path, operation, dir_fd)

    return read


class FilesystemPatchingBlocker(FilesystemBlockerPort):
    """Sees open, io and os, and so also pathlib, shutil, tempfile and whatever builds on them."""

    exemptions = EXEMPTIONS
    probes = (
        AuditProbe("open", _open),
        CallProbe("os:open", _os_open),
        AuditProbe("os.chdir", _chdir),
        AuditProbe("os.rename", lambda _, new, __, fd: _move(new, fd, is_a_detail=True)),
        AuditProbe("os.rename", lambda old, _, fd, __: _move(old, fd, is_a_detail=False)),
        AuditProbe("sqlite3.connect", _sqlite),
        *(CallProbe(f"{module}:open", _dbm) for module in ("_dbm", "_gdbm")),
        # Windows copies a file in one call, which opens neither end through Python.
        CallProbe("_winapi:CopyFile2", _copy_to, optional=True),
        CallProbe("_winapi:CopyFile2", _copy_from, optional=True),
        ResultProbe(
            "_pytest.tmpdir:TempPathFactory.getbasetemp", note_temporary_folder, optional=True
        ),
        *(AuditProbe(event, _event(operation, path, fd)) for event, operation, path, fd in _EVENTS),
        *(
            CallProbe(name, _call(operation), optional=True)
            for name, operation in _FUNCTIONS.items()
        ),
        *(
            LibraryProbes(name, f"pytest_hermetic_filesystem._libraries.{module}:{name.upper()}")
            for module, names in _LIBRARIES.items()
            for name in names.split()
        ),
    )
