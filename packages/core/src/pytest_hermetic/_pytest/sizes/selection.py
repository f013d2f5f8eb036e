"""Telling whether a run covers the whole suite, or only a part of it.

Two checks make sense only for a whole suite. One holds the share of each size to its target. The
other gives notice of a setting that matches no test. Neither should speak up after `pytest
tests/unit`, so both ask here first.
"""

import fnmatch
import os
from pathlib import Path

import pytest

_NARROWING_OPTIONS = ("lf", "stepwise", "ignore", "ignore_glob")


def is_partial(config: pytest.Config) -> bool:
    """Whether the command line leaves tests uncollected. Deselected ones are counted elsewhere."""
    typed = " ".join(map(str, config.invocation_params.args))
    for name in _NARROWING_OPTIONS:
        # An --ignore in addopts is part of what the suite is.
        if config.getoption(name, None) and (not name.startswith("ignore") or "--ignore" in typed):
            return True
    if config.args_source is pytest.Config.ArgsSource.TESTPATHS:
        return False
    if any("::" in arg for arg in config.args):
        return True
    chosen = {(config.invocation_params.dir / arg).resolve() for arg in config.args}
    root = config.rootpath.resolve()
    patterns = [each for each in config.getini("testpaths") if each != "."]
    # `glob` takes only a relative pattern, and one in `testpaths` may be absolute.
    suite = [
        path for pattern in patterns for path in root.glob(os.path.relpath(root / pattern, root))
    ]
    return any(_has_other_tests(config, path.resolve(), chosen) for path in suite or [root])


def _has_other_tests(config: pytest.Config, path: Path, chosen: set[Path]) -> bool:
    """Whether there is a test file at or under `path` that the `chosen` paths leave out."""
    if not chosen.isdisjoint((path, *path.parents)):
        return False
    if not path.is_dir():
        return _matches(path, config.getini("python_files"))
    if (path / "pyvenv.cfg").exists() or not os.access(path, os.R_OK):
        return False
    not_searched = config.getini("norecursedirs")
    for child in path.iterdir():
        if child.is_dir() and (child.is_symlink() or _matches(child, not_searched)):
            continue
        if _has_other_tests(config, child, chosen):
            return True
    return False


def _matches(path: Path, patterns: list[str]) -> bool:
    return any(fnmatch.fnmatch(path.name, pattern) for pattern in patterns)
