"""Python's own functions, taken before pyfakefs or `mock.patch` can replace them.

The guard must work on the real disk while a test has a fake one, and must add no calls to a test's
mocks. pyfakefs replaces such functions in every module, but it does not look inside classes.
"""

import os
import sys


class Real:
    access = os.access
    open = os.open
    read = os.read
    write = os.write
    seek = os.lseek
    close = os.close
    listdir = os.listdir
    mkdir = os.mkdir
    rmdir = os.rmdir
    remove = os.remove
    stat = os.stat
    lstat = os.lstat
    fstat = os.fstat
    fspath = os.fspath
    put = os.putenv
    unset = os.unsetenv
    environ = os.environ
    user = getattr(os, "geteuid", None)
    random = os.urandom
    at_fork = getattr(os, "register_at_fork", lambda **_: None)
    separator = os.sep
    list_separator = os.pathsep
    python = sys.executable
    folder = os.path.dirname(os.path.abspath(__file__))
    # The flags for `open`.
    reading = os.O_RDONLY
    appending = os.O_WRONLY | os.O_APPEND
    creating = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    # With these, it follows no symbolic link and waits for no pipe.
    safe_flags = sum(getattr(os, name, 0) for name in ("O_BINARY", "O_NOFOLLOW", "O_NONBLOCK"))
