import os
import sys

import pytest

from support.runs import ROOT, Project
from support.warm_start import WarmStart

os.environ["HERMETIC_CONTRACTS"] = "1"  # for this run, and for those that it starts
SHARE = os.environ.pop("HERMETIC_TESTS_SHARE", "0/1")  # .ci/windows deals the tests out
collect_ignore = ["support"]


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(items):
    _mark_repeats(items)
    yield
    number, count = map(int, SHARE.split("/"))
    items[:] = items[number::count]


def pytest_runtest_setup(item):
    if sys.platform == "win32":
        for mark in item.iter_markers("not_on_windows"):
            pytest.skip(*mark.args)


def _mark_repeats(items):
    seen = set()
    for item in items:
        if item.get_closest_marker("repeats"):
            if item.function in seen:
                item.add_marker("slow")
            seen.add(item.function)


@pytest.fixture(scope="session")
def redis_server():
    from support import servers  # It imports a driver, which most runs do not need.

    with servers.redis() as url:
        yield url


@pytest.fixture(scope="session")
def warm_start():
    with WarmStart() as server:
        yield server


@pytest.fixture
def pytester(pytester, warm_start, request, monkeypatch):
    """Its pytest processes are forks of one that has imported pytest, where that makes no odds."""
    # If one of these is set, pytest prints each error again, whole, in its short summary.
    monkeypatch.delenv("CI", raising=False)
    monkeypatch.delenv("BUILD_NUMBER", raising=False)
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
