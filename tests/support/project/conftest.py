import re
import sys
from pathlib import Path

import pytest
import store.early  # noqa: F401
import world

# A case that has one of these in its name needs the thing itself.
WINDOWS_LACKS = "dir_fd fork forkserver mkfifo posix_spawn sendmsg spawnlp unix uvloop".split()  # noqa: SIM905


def pytest_collection_modifyitems(items):
    for item in items if sys.platform == "win32" else ():
        for thing in WINDOWS_LACKS:
            if re.search(rf"(?<![a-z]){thing}(?![a-z])", item.name):
                item.add_marker(pytest.mark.skip(reason=f"Windows has no {thing}"))


def pytest_sessionfinish():
    if effects := world.effects():
        Path(__file__).with_name("effects.log").write_text(repr(effects))
