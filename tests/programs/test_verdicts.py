import re
from pathlib import Path

import pytest

from support import needs
from support.runs import outcomes, resources

pytestmark = pytest.mark.large

CASES = Path(__file__).with_name("cases.py")
MODES = pytest.mark.parametrize("mode", ["strict", "warn"])


@pytest.fixture(autouse=True)
def _own_network(project, monkeypatch):
    needs.program("curl")
    project.isolate_network()
    monkeypatch.setenv("no_proxy", "*")


@MODES
@pytest.mark.everywhere
def test_medium_tests_get_their_verdicts(project, mode):
    needs.program("git")
    assert project.wrong_verdicts(CASES, "network", mode, "-k", "not caught_client") == {}


@pytest.mark.repeats
@MODES
@pytest.mark.parametrize("client", ["git", "ssh", "psql", "redis-cli"])
def test_a_real_client_gets_its_verdict(project, mode, client):
    needs.program(client)
    needs.program("timeout")
    assert project.wrong_verdicts(CASES, "network", mode, "-k", f"caught_client[{client}]") == {}


@pytest.mark.repeats
@MODES
@pytest.mark.parametrize(("size", "resource"), [("small", "process"), ("medium", "network")])
def test_one_start_is_one_violation_that_needs_a_large_test(project, mode, size, resource):
    project.add_cases(CASES)
    project.write("tests/test_cases.py", CASES.read_text().replace("mark.medium", f"mark.{size}"))
    settings = ("-ohermetic_time_limits=small=30", "-ohermetic_filesystem_enforcement=off")
    result = project.report(f"--hermetic={mode}", *settings, "-k", "however", "--tb=short", "tests")
    assert len(result.tests) == 12
    for name, test in result.tests.items():
        found = [each for each in test["violations"] if each["resource"] in ("process", "network")]
        assert [(each["resource"], each["count"]) for each in found] == [(resource, 1)], name
    if mode == "strict":
        offers = re.findall(r"(?m)^E .*Mark the test @pytest.mark.(\w+)", result.stdout.str())
        assert offers == ["large"] * 12


def test_the_message_names_the_program_and_host_and_no_secret(project):
    project.write(
        "test_it.py",
        """
        import os, pytest

        URL = "http://me:hunter2@198.18.0.1/"

        @pytest.mark.medium
        def test_exec():
            os.execvp("curl", ["curl", URL])

        @pytest.mark.small
        @pytest.mark.parametrize("host", ["198.18.0.1", "localhost"])
        def test_small(host):
            os.system(f"curl {host}:1")
        """,
    )
    result = project.report("--hermetic=strict", "--tb=short")
    result.stdout.fnmatch_lines(
        [
            "*a medium test tried to run curl, which connects to 198.18.0.1:80",
            "*SubprocessViolationError: a small test tried to run curl 198.18.0.1:1*",
            "*Mark the test @pytest.mark.large,*",
            "*SubprocessViolationError: a small test tried to run curl localhost:1*",
            "*Mark the test @pytest.mark.medium,*",
        ]
    )
    assert "hunter2" not in result.stdout.str() + str(result.json)


def test_suggest_gives_large_to_a_test_whose_program_leaves(project):
    project.write(
        "test_it.py",
        """
        import subprocess

        def test_far():
            subprocess.call(["curl", "198.18.0.1:1"])

        def test_near():
            subprocess.call(["curl", "localhost:1"])
        """,
    )
    tests = project.report("--hermetic-suggest").tests
    assert [test["suggested_size"] for test in tests.values()] == ["large", "medium"]


def test_the_network_blocker_needs_no_other(project):
    project.write(
        "script.py",
        """
        import subprocess, sys
        from pytest_hermetic import EnforcementMode, TestSize
        from pytest_hermetic_network import SocketPatchingNetworkBlocker

        sys.modules["pytest_hermetic_process"] = None
        blocker = SocketPatchingNetworkBlocker()
        blocker.activate(TestSize.SMALL, EnforcementMode.STRICT)
        subprocess.call(["true"])
        subprocess.call(["curl", "localhost:1"])
        """,
    )
    project.write("test_it.py", "import script")
    project.run("--hermetic=off").stdout.fnmatch_lines(["*run curl, which connects to localhost:1"])


@pytest.mark.parametrize("fixture", ["fs", "mocks"])
def test_the_reader_loads_unseen_in_the_midst_of_a_test(project, fixture):
    project.write(
        "test_it.py",
        f"""
        import os, sys, pytest
        from os import system
        from unittest import mock

        @pytest.fixture
        def mocks():
            names = "builtins.open io.open os.stat os.getcwd os.listdir os.path.split re.compile"
            finder = mock.Mock(**{{"find_spec.return_value": None}})
            patches = [mock.patch(name) for name in names.split()]
            patches.append(mock.patch("sys.meta_path", [finder, *sys.meta_path]))
            return patches

        @pytest.mark.medium
        def test_it({fixture}):
            assert "pytest_hermetic_network._programs.table" not in sys.modules
            patches = {fixture} if isinstance({fixture}, list) else []
            made = [patch.start() for patch in patches]
            try:
                system("curl 198.18.0.1:1")
            finally:
                mock.patch.stopall()
            assert not any(each.mock_calls for each in made[:-1] + [m[0] for m in made[-1:]])
        """,
    )
    result = project.report("--hermetic=warn", plugins=["pyfakefs.pytest_plugin"])
    assert outcomes(result) == {"test_it": "passed"}
    assert resources(result.tests["test_it"]) == ["network"]
