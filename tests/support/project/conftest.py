import re
import sys
from pathlib import Path

import pytest
import store.early  # noqa: F401
import world

# A case that has one of these in its name needs the thing itself.
WINDOWS_LACKS = "dir_fd fork forkserver mkfifo posix_spawn sendmsg spawnlp unix uvloop"
WINE_LACKS = "trio"


def pytest_collection_modifyitems(items):
    for item in items if sys.platform == "win32" else ():
        for system, things in {"Windows": WINDOWS_LACKS, "Wine": WINE_LACKS}.items():
            for thing in things.split():
                if re.search(rf"(?<![a-z]){thing}(?![a-z])", item.name):
                    item.add_marker(pytest.mark.skip(reason=f"{system} cannot run {thing}"))


def pytest_sessionfinish():
    if effects := world.effects():
        Path(__file__).with_name("effects.log").write_text(repr(effects))
