import asyncio
import multiprocessing
import os
import subprocess
from pathlib import Path

import pytest

from pytest_hermetic import EnforcementMode, TestSize
from pytest_hermetic_process import (
    FakeProcessBlocker,
    SubprocessPatchingBlocker,
    SubprocessViolationError,
)

pytestmark = pytest.mark.medium


@pytest.mark.parametrize(
    ("action", "expected"),
    [
        (lambda: subprocess.run([Path("true"), b"-a"]), ("true", ("-a",), "subprocess.run")),
        (lambda: subprocess.check_output(["true"]), ("true", (), "subprocess.check_output")),
        (lambda: subprocess.Popen("true -a", shell=True), ("true -a", (), "subprocess.Popen")),
        (lambda: os.system("true -a"), ("true -a", (), "os.system")),
        (lambda: os.popen("true"), ("true", (), "os.popen")),
        (lambda: os.spawnl(os.P_WAIT, "true", "true", "-a"), ("true", ("-a",), "os.spawnl")),
        pytest.param(
            lambda: os.spawnlp(os.P_WAIT, "true", "true", "-a"),
            ("true", ("-a",), "os.spawnlp"),
            marks=pytest.mark.not_on_windows("Windows has no os.spawnlp"),
        ),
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


@pytest.mark.small
@pytest.mark.parametrize(
    ("words", "shown"),
    [
        (["htpasswd", "-b", "users", "me", "word"], "htpasswd ..."),
        (["unlock", "word"], "unlock ..."),
        (["git", "clone", "https://me:word@far.test/r?word"], "git clone https://far.test ..."),
        (["python3", "-m", "shop", "word"], "python3 -m shop ..."),
        (["python3", "sync.py"], "python3 sync.py"),
        (["KEY=word deploy word"], "deploy ..."),
        (["KEY='a word' deploy"], "a shell command"),
    ],
)
def test_a_message_shows_no_word_that_may_be_a_password(words, shown):
    blocker = FakeProcessBlocker()
    blocker.activate(TestSize.SMALL, EnforcementMode.WARN)
    blocker.on_violation(words[0], words[1:], "", "subprocess.run")
    assert f"tried to run {shown} with subprocess.run" in blocker.warnings[0]
