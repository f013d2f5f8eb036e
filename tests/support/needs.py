"""What a test needs of the machine. CI installs all of it, and forbids the skip."""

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
