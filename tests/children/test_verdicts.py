import sys
from pathlib import Path

import pytest

pytestmark = [pytest.mark.large, pytest.mark.everywhere]

LEAVES = """
    import os, subprocess, sys, pytest

    PRINTED = os.linesep.join(["", "im", ""]).encode()

    {marker}
    def test_it():
        command = [sys.executable, "child.py", "--token=hunter2"]
        result = subprocess.run(command, capture_output=True)
        assert {check}
"""
CHILD = """
    import socket
    def fetch():
        socket.socket().connect_ex(("198.18.0.1", 1))
    fetch()
    print(open("child.py").read(3))
"""


@pytest.mark.repeats
@pytest.mark.parametrize("mode", ["strict", "warn"])
@pytest.mark.windows
def test_every_case_gets_its_verdict(project, mode):
    project.isolate_network()
    cases = Path(__file__).with_name("cases.py")
    assert project.wrong_verdicts(cases, "network", mode, plugins=["fakefs"]) == {}


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info < (3, 15), reason="needs Python 3.15")
def test_children_whose_imports_are_all_lazy_get_their_verdicts(project):
    project.isolate_network()
    project.write("lazily.py", "import os; os.environ['PYTHON_LAZY_IMPORTS'] = 'all'")
    cases = Path(__file__).with_name("cases.py")
    assert project.wrong_verdicts(cases, "network", "strict", plugins=["fakefs", "lazily"]) == {}


@pytest.fixture
def leaves(project, monkeypatch, tmp_path):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    project.isolate_network()
    project.write("child.py", CHILD)
    yield lambda marker, check="True": project.write("test_a.py", LEAVES.format(**locals()))
    assert not list(tmp_path.glob("hermetic-*"))


@pytest.mark.windows
def test_the_violation_has_the_childs_command_and_line(project, leaves):
    leaves("@pytest.mark.medium")
    result = project.report("--hermetic=strict", "-n1", plugins=["xdist"])
    result.stdout.fnmatch_lines(
        [
            "NetworkAccessViolationError: a medium test tried to connect to 198.18.0.1:1",
            "*from child.py:4 in fetch, in the child process `python child.py`",
            "*Mark the test @pytest.mark.large*",
        ]
    )
    (violation,) = result.tests["test_it"]["violations"]
    assert violation["location"] == "child.py:4"
    assert violation["detail"].endswith("`python child.py`")


def test_warn_mode_changes_neither_its_output_nor_its_status(project, leaves):
    leaves(
        "@pytest.mark.medium",
        "(result.returncode, result.stdout, result.stderr) == (0, PRINTED, b'')",
    )
    project.run("--hermetic=warn").assert_outcomes(passed=1, warnings=1)


def test_it_is_suggested_large_unless_the_host_is_allowed(project, leaves):
    leaves("")
    assert project.report("--hermetic-suggest").tests["test_it"]["suggested_size"] == "large"
    result = project.report("--hermetic-suggest", "--allow-network-hosts=198.18.0.0/24")
    assert result.tests["test_it"]["suggested_size"] == "medium"


def test_a_small_tests_child_is_small_where_processes_are_let_through(project, leaves):
    leaves("@pytest.mark.small")
    options = "-ohermetic_process_enforcement=off", "-ohermetic_network_enforcement=off"
    result = project.report("-ohermetic=strict", "-ohermetic_time_limits=small=30", *options)
    (violation,) = result.tests["test_it"]["violations"]
    assert (violation["resource"], violation["location"]) == ("filesystem", "child.py:6")
