"""Working out which file a path means, on the real disk."""

import os
import sys
from pathlib import Path
from stat import S_ISDIR
from types import FunctionType, SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeVar, cast

F = TypeVar("F")

_MOST_LINKS = 40
_LONGEST_PATH = 1024


def _sealed(function: F, names: dict[str, Any]) -> F:
    """Copy a function, so that it looks up its global names in `names`."""
    if not isinstance(function, FunctionType):
        return function
    copy = FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return cast("F", copy)


def _sealed_path_module() -> Any:
    """Copy `os.path`. Its functions call each other and `os`, and a test may mock any of those."""
    originals = vars(os.path)
    names = {**originals, "os": SimpleNamespace(**vars(os))}
    for name, value in originals.items():
        if getattr(value, "__globals__", None) is originals:
            names[name] = _sealed(value, names)
    return SimpleNamespace(**names)


if TYPE_CHECKING:
    from os import path as _path
else:
    _path = _sealed_path_module()


class Real:
    """The real functions, kept where pyfakefs and `mock.patch` don't reach.

    A verdict must be about the real disk, and must not add calls to a test's mocks.
    """

    windows = os.name == "nt"
    sep = os.sep
    pathsep = os.pathsep
    path = type(Path())
    environ = os.environ
    access = os.access
    fsdecode = _sealed(os.fsdecode, dict(vars(os)))
    getframe = sys._getframe
    getcwd = os.getcwd
    listdir = os.listdir
    readlink = os.readlink
    stat = os.stat
    isabs = _path.isabs
    join = _path.join
    normpath = _path.normpath
    realpath = _path.realpath
    split = _path.split


def absolute(path: str, dir_fd: int | None = None) -> str:
    if Real.isabs(path):
        return path
    try:
        return Real.join(Real.getcwd() if dir_fd is None else _folder_of(dir_fd), path)
    except OSError:
        return Real.join(Real.sep, "<unknown folder>", path)


def resolved(path: str) -> str:
    """Follow the links and each `..` in an absolute path. It need not exist."""
    if Real.sep != "/":
        try:
            return Real.realpath(path)
        except OSError:  # Windows will not name a device, or a file on some kinds of drive.
            return Real.normpath(path)
    done, links = "", 0
    pending = path.split("/")[::-1]
    while pending:
        part = pending.pop()
        if part == "..":
            done = done.rpartition("/")[0]
        elif part not in ("", "."):
            try:
                target = Real.readlink(f"{done}/{part}") if links < _MOST_LINKS else None
            except (OSError, ValueError):
                target = None
            if target is None:
                done = f"{done}/{part}"
            else:
                links += 1
                done = "" if target.startswith("/") else done
                pending += target.split("/")[::-1]
    return done or "/"


def is_inside(path: str, folder: str) -> bool:
    """Whether `path` is `folder`, or lies below it."""
    return (path + Real.sep).startswith(folder.rstrip(Real.sep) + Real.sep)


def exists(folder: str, name: str) -> bool:
    return Real.access(Real.join(folder, name), 0)


def is_folder(path: str) -> bool:
    try:
        return S_ISDIR(Real.stat(path).st_mode)
    except OSError:
        return False


def _folder_of(fd: int) -> str:
    if sys.platform == "darwin":
        import fcntl

        return Real.fsdecode(fcntl.fcntl(fd, fcntl.F_GETPATH, bytes(_LONGEST_PATH)).rstrip(b"\0"))
    return Real.readlink(f"/proc/self/fd/{fd}")
