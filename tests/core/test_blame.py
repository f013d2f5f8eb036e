from pathlib import Path

import pytest

pytestmark = [pytest.mark.medium, pytest.mark.everywhere]


@pytest.mark.parametrize("mode", ["strict", "warn"])
@pytest.mark.windows
def test_every_case_gets_its_verdict(project, mode):
    cases = Path(__file__).with_name("cases_blame.py")
    assert project.wrong_verdicts(cases, "network", mode, plugins=["anyio"]) == {}


def test_a_loop_that_retries_for_ever_is_broken(project):
    project.write(
        "test_a.py",
        """
        import contextlib, time, pytest
        @pytest.mark.small
        def test_it():
            while True:
                with contextlib.suppress(Exception):
                    return time.sleep(0.001)
        """,
    )
    result = project.run("--hermetic=strict")
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["*keeps retrying*", "SleepViolationError: *"])


def test_a_python_without_gc_callbacks_gets_a_notice(project):
    project.write("like_pypy.py", "import gc; del gc.callbacks")
    project.write("test_a.py", "import os, pytest\n@pytest.mark.small\ndef test_it(): os.stat('/')")
    result = project.run("--hermetic=warn", plugins=["like_pypy"])
    result.assert_outcomes(passed=1, warnings=1)
    result.stdout.fnmatch_lines(["This Python has no gc.callbacks*"])
