"""Finding the fixtures that must not run a second time.

A fixture may put a user's file aside, for a hook to restore. The hook runs once, so the fixture's
second run would put the test's version aside in its place. The journal undoes what Python does, but
cannot see all that a program does.
"""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest

from pytest_hermetic._confirm.in_use import InUse
from pytest_hermetic._confirm.listing import Listing

_ONCE = ("pytest_configure", "pytest_sessionstart", "pytest_sessionfinish", "pytest_unconfigure")
_TICK = 0.01
"""The seconds by which a file's time may lag behind the clock."""


def files_at_stake(config: pytest.Config, is_users: Callable[[str], bool]) -> list[Path]:
    """Return the project's files, or none if it has no hook that runs only once."""
    hooks = (each for name in _ONCE for each in getattr(config.hook, name).get_hookimpls())
    others = (each.function for each in hooks if "pytest_hermetic" not in each.function.__module__)
    codes = (getattr(each, "__code__", None) for each in others)
    has_hooks = any(is_users(code.co_filename) for code in codes if code)
    return [*map(Path, Listing(config.rootpath).files)] if has_hooks else []


def changed_since(files: list[Path], moment: float) -> Iterator[str]:
    """Leave out caches, and files that a program still has open, such as a server's log."""
    if changed := [path for path in files if _last_change(path) >= moment - _TICK]:
        in_use = InUse()
        for path in changed:
            is_cache = any(os.path.exists(folder / "CACHEDIR.TAG") for folder in path.parents)
            if not (is_cache or in_use.is_open(path)):
                yield str(path)


def _last_change(path: Path) -> float:
    try:
        return os.lstat(path).st_ctime
    except OSError:  # It has been moved or removed, which changed its folder.
        return 0 if path == path.parent else _last_change(path.parent)
