"""macOS has never been run. These tests put stand-ins for its differences on Linux."""

import os
import socket
import sys
from pathlib import Path
from subprocess import PIPE, Popen

import psutil
import pytest

from pytest_hermetic_filesystem import _paths
from pytest_hermetic_workers._supervisor import listeners
from support.runs import resources

pytestmark = [
    pytest.mark.medium,
    pytest.mark.skipif(sys.platform != "linux", reason="the stand-ins are made for Linux"),
]

WAITS = [sys.executable, "-c", "import sys; sys.stdin.read()"]


@pytest.fixture
def private_tmp(tmp_path):
    """There, /tmp and /var are links to folders in /private."""
    (tmp_path / "private").mkdir()
    (tmp_path / "tmp").symlink_to(tmp_path / "private")
    return tmp_path / "tmp"


@pytest.mark.large
@pytest.mark.everywhere
def test_every_case_gets_its_verdict(project, monkeypatch, private_tmp):
    project.isolate_network()
    project.add_cases(Path(__file__).with_name("cases_macos.py"))
    (private_tmp / "project").symlink_to(project.path)
    monkeypatch.setenv("TMPDIR", str(private_tmp))
    monkeypatch.setenv("PYTHONPATH", str(private_tmp / "project"), prepend=os.pathsep)
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)  # With any of these, Python would not ask the system.

    result = project.report("--hermetic=strict", private_tmp / "project" / "tests")

    assert len(result.tests) == 12
    for name, test in result.tests.items():
        resource, caught, _ = name.removeprefix("test_").partition("_caught")
        expected = ([resource], "failed") if caught else ([], "passed")
        assert (resources(test), test["outcome"]) == expected, name


def test_a_folders_descriptor_is_named_without_proc(monkeypatch):
    def get_path(descriptor, command, buffer):
        assert (descriptor, command) == (7, 50)
        return b"/private/tmp/shop".ljust(len(buffer), b"\0")

    monkeypatch.setattr("fcntl.F_GETPATH", 50, raising=False)
    monkeypatch.setattr("fcntl.fcntl", get_path)
    monkeypatch.setattr(sys, "platform", "darwin")
    assert _paths.absolute("a.txt", 7) == "/private/tmp/shop/a.txt"


@pytest.mark.large
def test_a_child_is_guarded_without_dev_shm(project, monkeypatch):
    project.isolate_network()
    for name in ("TMPDIR", "TEMP", "TMP"):
        monkeypatch.delenv(name, raising=False)
    project.write(
        "no_shm.py",
        """
        import os
        access = os.access
        os.access = lambda path, *args, **kw: path != "/dev/shm" and access(path, *args, **kw)
        """,
    )
    project.write(
        "test_a.py",
        """
        import subprocess, sys, pytest
        @pytest.mark.medium
        def test_it():
            code = "import socket; socket.create_connection(('198.18.0.1', 1))"
            subprocess.run([sys.executable, "-c", code])
        """,
    )
    result = project.report("--hermetic=strict", plugins=["no_shm"])
    assert resources(result.tests["test_it"]) == ["network"]


def test_servers_are_told_apart_where_only_root_sees_all_connections(monkeypatch):
    def denied(kind):
        raise psutil.AccessDenied

    monkeypatch.setattr(psutil, "net_connections", denied)
    with Popen(WAITS, stdin=PIPE) as another_run:
        ours = listeners.Listeners(os.getpid())
        theirs = listeners.Listeners(another_run.pid)
        with socket.create_server(("127.0.0.1", 0)) as server:
            address = server.getsockname()
            assert ours.owner("redis", *address) == "run"
            assert theirs.owner("redis", *address) == "other"
        assert ours.owner("redis", *address) == "nobody"


def test_a_socket_in_tmp_is_the_developers_although_tmp_is_a_link(monkeypatch, private_tmp):
    monkeypatch.setattr(listeners, "_USUAL_FOLDERS", [str(private_tmp)])
    with Popen(WAITS, stdin=PIPE) as run:
        known = listeners.Listeners(run.pid)
        path = str(private_tmp / "s")
        with socket.create_server(path, family=socket.AF_UNIX):
            assert known.owner("redis", path, 0) == "other"
