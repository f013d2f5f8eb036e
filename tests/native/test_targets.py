"""Every row still finds its target in the real library, and the manual lists every library."""

import importlib
import importlib.util
import os
import sys

import pytest

from pytest_hermetic import CallProbe, LibraryProbes, ResultProbe
from pytest_hermetic_database import DatabasePatchingBlocker
from pytest_hermetic_filesystem import FilesystemPatchingBlocker
from pytest_hermetic_network import SocketPatchingNetworkBlocker
from support.runs import ROOT

pytestmark = pytest.mark.medium

BLOCKERS = FilesystemPatchingBlocker, SocketPatchingNetworkBlocker, DatabasePatchingBlocker
TABLES = [
    (blocker.name, probe)
    for blocker in BLOCKERS
    for probe in blocker.probes
    if isinstance(probe, LibraryProbes)
]
# Python's own, another platform's, and those that have no wheel for every Python.
NOT_EVERYWHERE = {"asyncio", "MySQLdb", "pylibmc", "_pylibmc"}
IMPORTS = """
    import importlib, pytest
    def test_imports():
        for name in {modules!r}:
            try:
                importlib.import_module(name)
            except ModuleNotFoundError:
                print("missing:", name)
"""
OF_OTHER_VERSIONS = {"pymongo.topology"}  # older layouts, which the newest version lacks


def modules_with_rows():
    """Return, for each module, whether all its rows are optional."""
    found = {}
    for _, table in TABLES:
        module, _, name = table.source.partition(":")
        for row in getattr(importlib.import_module(module), name):
            if isinstance(row, CallProbe | ResultProbe):
                target = row.target.partition(":")[0]
                found[target] = found.get(target, True) and row.optional
    return found


def is_required(module):
    library = module.partition(".")[0]
    if library in sys.modules or importlib.util.find_spec(library):
        return library != "asyncio"
    return library not in NOT_EVERYWHERE and "HERMETIC_TESTS_NEED_NATIVE" in os.environ


@pytest.mark.slow
def test_no_row_has_lost_its_target(project):
    is_optional = modules_with_rows()
    modules = sorted(filter(is_required, is_optional))
    project.isolate_network()
    project.write("test_a.py", IMPORTS.format(modules=modules))
    result = project.report("-s", "-pno:unraisableexception")
    result.assert_outcomes(passed=1)
    assert result.json["summary"]["notices"] == []
    missing = {line.split()[-1] for line in result.outlines if "missing: " in line}
    assert {name for name in missing if not is_optional[name]} <= OF_OTHER_VERSIONS
    found = {name.partition(".")[0] for name in set(modules) - missing}
    assert found == {name.partition(".")[0] for name in modules}


@pytest.mark.parametrize("resource", [blocker.name for blocker in BLOCKERS])
def test_the_manual_lists_every_library_that_has_rows(resource):
    page = (ROOT / "docs" / f"{resource}.md").read_text(encoding="utf-8")
    names = {each for name, table in TABLES if name == resource for each in table.packages.split()}
    assert {name for name in names if f"`{name}`" not in page} == set()
