import asyncio
import multiprocessing
import os
import subprocess
from pathlib import Path

import pytest

from pytest_hermetic_process import SubprocessPatchingBlocker, SubprocessViolationError

pytestmark = pytest.mark.medium


@pytest.mark.parametrize(
    ("action", "expected"),
    [
        (lambda: subprocess.run([Path("true"), b"-a"]), ("true", ("-a",), "subprocess.run")),
        (lambda: subprocess.check_output(["true"]), ("true", (), "subprocess.check_output")),
        (lambda: subprocess.Popen("true -a", shell=True), ("true -a", (), "subprocess.Popen")),
        (lambda: os.system("true -a"), ("true -a", (), "os.system")),
        (lambda: os.popen("true"), ("true", (), "os.popen")),
        (lambda: os.spawnlp(os.P_WAIT, "true", "true", "-a"), ("true", ("-a",), "os.spawnlp")),
        (
            lambda: asyncio.run(asyncio.create_subprocess_exec("true", "--token", "x")),
            ("true", ("--token", "***"), "asyncio.create_subprocess_exec"),
        ),
        (
            lambda: multiprocessing.Process(target=int).start(),
            ("int", (), "multiprocessing.Process.start"),
        ),
    ],
)
def test_the_error_says_what_the_user_called(action, expected):
    blocker = SubprocessPatchingBlocker()
    blocker.activate("small", "strict")
    try:
        with pytest.raises(SubprocessViolationError) as caught:
            action()
    finally:
        blocker.deactivate()
    assert (caught.value.command, caught.value.command_args, caught.value.method) == expected
