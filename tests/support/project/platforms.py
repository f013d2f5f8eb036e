"""What lets one file of cases run on Windows too. conftest.py skips those that cannot."""

import os
import shlex
import subprocess
import sys
from unittest import mock

import pytest

WINDOWS = sys.platform == "win32"

if WINDOWS:
    uvloop = mock.Mock()
else:
    import uvloop as uvloop


def skip_on_windows(reason):
    if WINDOWS:
        pytest.skip(reason)


def shell_line(words):
    return subprocess.list2cmdline(words) if WINDOWS else shlex.join(words)


def link(path, target):
    """Return whether it was made. Windows asks for a privilege, and Wine only pretends."""
    try:
        path.symlink_to(target)
    except OSError:
        if not WINDOWS:
            raise
    return os.path.lexists(path)


BARE = {"SYSTEMROOT": os.environ["SYSTEMROOT"]} if WINDOWS else {}
"""The least environment in which a Python child can make a socket."""
