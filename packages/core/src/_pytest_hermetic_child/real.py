"""Python's own functions, taken before pyfakefs or `mock.patch` can replace them."""

import os
import sys


class Real:
    """They are in a class, where pyfakefs does not look."""

    open, read, write, seek, close = os.open, os.read, os.write, os.lseek, os.close
    mkdir, rmdir, remove = os.mkdir, os.rmdir, os.remove
    stat, lstat, fstat, fspath = os.stat, os.lstat, os.fstat, os.fspath
    put, unset, environ = os.putenv, os.unsetenv, os.environ
    user, random = getattr(os, "geteuid", None), os.urandom
    at_fork = getattr(os, "register_at_fork", lambda **_: None)
    separator, list_separator, python = os.sep, os.pathsep, sys.executable
    folder = os.path.dirname(os.path.abspath(__file__))
    reading, appending = os.O_RDONLY, os.O_WRONLY | os.O_APPEND
    creating = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    carefully = sum(getattr(os, name, 0) for name in ("O_BINARY", "O_NOFOLLOW", "O_NONBLOCK"))
