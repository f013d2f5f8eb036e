import os

import pytest

from support.runs import ROOT, Project
from support.warm_start import WarmStart

os.environ["HERMETIC_CONTRACTS"] = "1"  # for this run, and for those that it starts
collect_ignore = ["support"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = set()
    for item in items:
        if item.get_closest_marker("repeats"):
            if item.function in seen:
                item.add_marker("slow")
            seen.add(item.function)


@pytest.fixture(scope="session")
def warm_start():
    with WarmStart() as server:
        yield server


@pytest.fixture
def pytester(pytester, warm_start, request, monkeypatch):
    """Its pytest processes are forks of one that has imported pytest, where that makes no odds."""
    if not request.node.get_closest_marker("fresh"):
        pytester.popen = warm_start.in_place_of(pytester.popen)
        monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests/support/inner"), prepend=os.pathsep)
        monkeypatch.setenv("PYTEST_PLUGINS", "quick_exit")
    return pytester


@pytest.fixture
def project(pytester, monkeypatch):
    """An empty project, whose pytest runs load only the plugins that a test names."""
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    return Project(pytester)
