"""What a test needs of the machine. CI installs all of it, and forbids the skip."""

import contextlib
import os
import shutil

import pytest


def lacking(what):
    if os.environ.get("HERMETIC_TESTS_NEED_PROGRAMS"):
        pytest.fail(f"needs {what}")
    pytest.skip(f"needs {what}")


def program(name):
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    return shutil.which(name, path=path) or lacking(f"`{name}` on PATH")


def link(path, target):
    """Make a symbolic link. Windows asks for a privilege, and Wine only pretends."""
    with contextlib.suppress(OSError):
        path.symlink_to(target)
    if not path.is_symlink():
        lacking("symbolic links")
