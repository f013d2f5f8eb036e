"""This module works out which file a path means on the real disk, whatever a test has mocked."""

import os
import sys
from pathlib import Path
from stat import S_ISDIR
from types import FunctionType, SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeVar, cast
from urllib.parse import unquote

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


class RealOs:
    """The real functions of `os`, kept where pyfakefs and `mock.patch` don't reach.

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
    if RealOs.isabs(path):
        return path
    try:
        return RealOs.join(RealOs.getcwd() if dir_fd is None else _folder_of(dir_fd), path)
    except OSError:
        return RealOs.join(RealOs.sep, "<unknown folder>", path)


def resolved(path: str) -> str:
    """Follow the links and each `..` in an absolute path. It need not exist."""
    if RealOs.sep != "/":
        try:
            return RealOs.realpath(path)
        except OSError:  # Windows will not name a device, or a file on some kinds of drive.
            return RealOs.normpath(path)
    done = ""
    links = 0
    pending = path.split("/")[::-1]
    while pending:
        part = pending.pop()
        if part == "..":
            done = done.rpartition("/")[0]
        elif part not in ("", "."):
            try:
                target = RealOs.readlink(f"{done}/{part}") if links < _MOST_LINKS else None
            except (OSError, ValueError):
                target = None
            if target is None:
                done = f"{done}/{part}"
            else:
                links += 1
                done = "" if target.startswith("/") else done
                pending += target.split("/")[::-1]
    return done or "/"


def local_path(given: Any, bytes_are_paths: bool = False) -> str | None:
    """Return the file that an argument names, or the first of several."""
    if isinstance(given, list | tuple):
        singles = (each for each in given if not isinstance(each, list | tuple))
        paths = (local_path(each, bytes_are_paths) for each in singles)
        return next(filter(None, paths), None)
    if isinstance(given, bytes) and not bytes_are_paths:
        return None
    try:
        path = str(given) if type(given) is RealOs.path else RealOs.fsdecode(given)
    except Exception:
        return None
    scheme, is_url, rest = path.partition("://")
    if path[:6].lower() == "file:/":
        path = unquote("/" + rest.partition("/")[2] if is_url else path[5:])
        path = path[1:] if RealOs.windows and path[2:3] == ":" else path
    elif is_url and len(scheme) > 1 and "/" not in scheme:
        return None
    elif path.startswith("~/"):
        path = RealOs.environ.get("HOME", "~") + path[1:]
    return path if path and "\0" not in path else None


def is_inside(path: str, folder: str) -> bool:
    """Whether `path` is `folder`, or lies below it."""
    return (path + RealOs.sep).startswith(folder.rstrip(RealOs.sep) + RealOs.sep)


def exists(folder: str, name: str) -> bool:
    return RealOs.access(RealOs.join(folder, name), 0)


def is_folder(path: str) -> bool:
    try:
        return S_ISDIR(RealOs.stat(path).st_mode)
    except OSError:
        return False


def _folder_of(fd: int) -> str:
    if sys.platform == "darwin":
        import fcntl

        return RealOs.fsdecode(fcntl.fcntl(fd, fcntl.F_GETPATH, bytes(_LONGEST_PATH)).rstrip(b"\0"))
    return RealOs.readlink(f"/proc/self/fd/{fd}")
