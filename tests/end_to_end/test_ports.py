"""Each package's port, adapter, fake, record and error, with no pytest run around them."""

import os
import pickle
import socket
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import icontract
import pydantic
import pytest

import pytest_hermetic_database as database
import pytest_hermetic_filesystem as filesystem
import pytest_hermetic_network as network
import pytest_hermetic_process as process
import pytest_hermetic_sleep as sleep
from pytest_hermetic import BlockerState, EnforcementMode, TestSize
from pytest_hermetic.testing import BlockerConformance

pytestmark = pytest.mark.small

NODEID = "test_a.py::test_b"
READ = filesystem.FilesystemOperation.READ
PATH = Path(__file__).resolve()

# The fake, its check, the check's arguments, its attempts, and the fields of record and error.
FAKES = [
    (
        network.FakeNetworkBlocker,
        "check_connection_allowed",
        ("127.0.0.1", 80),
        "connection_attempts",
        {"host": "127.0.0.1", "port": 80},
    ),
    (
        filesystem.FakeFilesystemBlocker,
        "check_access_allowed",
        (PATH, READ),
        "access_attempts",
        {"path": PATH, "operation": READ},
    ),
    (
        process.FakeProcessBlocker,
        "check_spawn_allowed",
        ("git", ("log",)),
        "spawn_attempts",
        {"command": "git"},
    ),
    (
        database.FakeDatabaseBlocker,
        "check_connection_allowed",
        ("redis", "redis://:hunter2@localhost"),
        "connection_attempts",
        {"library": "redis", "connection_string": "redis://:***@localhost"},
    ),
    (
        sleep.FakeSleepBlocker,
        "check_sleep_allowed",
        ("time.sleep", 0.5),
        "sleep_attempts",
        {"function": "time.sleep", "duration": 0.5},
    ),
]
each_fake = pytest.mark.parametrize(
    ("make", "check", "args", "attempts", "fields"), FAKES, ids=[row[0].name for row in FAKES]
)


def violate(fake, args):
    fake.on_violation(*args, NODEID, *["subprocess.run"] * (fake.name == "process"))


@each_fake
@pytest.mark.parametrize("size", TestSize)
def test_a_fake_applies_the_rule_and_remembers(make, check, args, attempts, fields, size):
    fake = make()
    fake.activate(size, EnforcementMode.STRICT, NODEID)
    allowed = getattr(fake, check)(*args)
    fake.deactivate()
    (attempt,) = getattr(fake, attempts)
    assert allowed is (size is not TestSize.SMALL)
    assert dict(attempt).items() >= {**fields, "allowed": allowed, "test_nodeid": NODEID}.items()
    assert (fake.activate_count, fake.check_count, fake.deactivate_count) == (1, 1, 1)
    with pytest.raises(pydantic.ValidationError, match="frozen"):
        attempt.allowed = True
    fake.reset()
    assert (getattr(fake, attempts), fake.state) == ([], BlockerState.INACTIVE)


@each_fake
def test_a_violation_follows_the_mode(make, check, args, attempts, fields):
    fakes = {mode: make() for mode in EnforcementMode}
    for mode, fake in fakes.items():
        fake.activate(TestSize.SMALL, mode)
    violate(fakes["off"], args)
    violate(fakes["warn"], args)
    with pytest.raises(make.error) as caught:
        violate(fakes["strict"], args)
    error = pickle.loads(pickle.dumps(caught.value))
    assert vars(error).items() >= {**fields, "test_nodeid": NODEID}.items()
    assert "@pytest.mark.medium" in error.remediation[-1]
    assert [fake.warnings for fake in fakes.values()] == [[], [str(error)], []]


@each_fake
def test_an_inactive_blocker_cannot_be_asked(make, check, args, attempts, fields):
    with pytest.raises(icontract.ViolationError, match="ACTIVE"):
        getattr(make(), check)(*args)
    with pytest.raises(icontract.ViolationError, match="ACTIVE"):
        violate(make(), args)


class TestNetwork(BlockerConformance):
    blocker = network.SocketPatchingNetworkBlocker

    def violate(self):
        socket.create_server(("127.0.0.1", 0)).close()


class TestFilesystem(BlockerConformance):
    blocker = filesystem.FilesystemPatchingBlocker

    def violate(self):
        os.stat(os.curdir)


class TestProcess(BlockerConformance):
    blocker = process.SubprocessPatchingBlocker

    def violate(self):
        subprocess.run([sys.executable, "-Sc", ""], check=True)


class TestDatabase(BlockerConformance):
    blocker = database.DatabasePatchingBlocker

    def violate(self):
        sqlite3.connect(":memory:").close()


class TestSleep(BlockerConformance):
    blocker = sleep.SleepPatchingBlocker

    def violate(self):
        time.sleep(0.001)


@pytest.mark.slow
@pytest.mark.medium
def test_they_conform_where_nothing_was_patched_before(project):
    result = project.run(__file__, "--hermetic=off", "-k", "Test and not test_they")
    assert result.ret == 0
    assert result.parseoutcomes()["passed"] >= 45


@pytest.mark.medium
def test_ports_and_fakes_work_in_a_plain_script(project):
    script = project.write(
        "script.py",
        """
        import sys, time
        from pytest_hermetic import EnforcementMode, TestSize
        from pytest_hermetic_network import FakeNetworkBlocker
        from pytest_hermetic_sleep import SleepPatchingBlocker, SleepViolationError

        fake, real, original = FakeNetworkBlocker(), SleepPatchingBlocker(), time.sleep
        fake.activate(TestSize.MEDIUM, EnforcementMode.STRICT)
        print(fake.check_connection_allowed("shop.invalid", 80))
        real.activate(TestSize.SMALL, EnforcementMode.STRICT)
        try:
            time.sleep(1)
        except SleepViolationError as error:
            print(error.duration)
        real.deactivate()
        print(time.sleep is original, "pytest" in sys.modules)
        """,
    )
    assert project.pytester.runpython(script).outlines == ["False", "1.0", "True False"]
