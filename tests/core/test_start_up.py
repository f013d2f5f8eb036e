"""Each module that a run loads slows its start, so a new one must be added here on purpose."""

from pathlib import Path

import pytest

# A medium test would bring its own guard into the run.
pytestmark = [pytest.mark.large, pytest.mark.fresh, pytest.mark.everywhere]

CONFTEST = """
    import pathlib, sys
    def pytest_unconfigure():
        names = [name for name in sys.modules if "pytest_hermetic" in name]
        pathlib.Path("loaded.txt").write_text(" ".join(names))
"""
# The probes for a library load with it, and pytest imports other libraries on each Python.
FOR_LIBRARIES = (
    "._clients",
    "._drivers",
    "._libraries",
    "._rows",
    "._asyncio",
    "._guard.dead",
    ".spelling",
)


def pinned(mode):
    lines = Path(__file__).with_name("start_up_modules.txt").read_text().splitlines()
    rows = [line.split() for line in lines if not line.startswith("#")]
    return {name for name, *modes in rows if mode in modes}


@pytest.mark.parametrize("mode", ["off", "strict"])
def test_a_passing_run_loads_just_the_listed_modules(project, monkeypatch, mode):
    monkeypatch.delenv("HERMETIC_CONTRACTS")
    project.write("conftest.py", CONFTEST)
    project.write("test_a.py", "import pytest\n@pytest.mark.small\ndef test_it(): pass")
    project.run(f"--hermetic={mode}").assert_outcomes(passed=1)
    loaded = (project.path / "loaded.txt").read_text().split()
    always = {name for name in loaded if not any(part in name for part in FOR_LIBRARIES)}
    assert always == pinned(mode)
