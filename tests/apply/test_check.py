"""`--hermetic-check`."""

import pytest

pytestmark = pytest.mark.medium

LIMIT = ("-o", "hermetic_time_limits=small=0.01")
SLOW = "sum(range(2_000_000))"


def suite(marker, body):
    return f"import pytest\n{marker and f'@pytest.mark.{marker}'}\ndef test_it(): {body}\n"


@pytest.mark.parametrize(
    ("marker", "body"), [("", "pass"), ("medium", "pass"), ("small", "open(__file__).close()")]
)
def test_it_fails_until_resize_has_run_and_writes_nothing(project, marker, body):
    path = project.write(suite(marker, body))
    path.chmod(0o444)
    result = project.run("--hermetic-check")
    assert result.ret == pytest.ExitCode.TESTS_FAILED
    result.stdout.fnmatch_lines(["+*pytest.mark.*", "The check fails. Run pytest *-resize."])
    assert project.read() == suite(marker, body)
    assert "markers" not in project.read("tox.ini")
    path.chmod(0o644)
    project.run("--hermetic-resize")
    assert project.run("--hermetic-check").ret == pytest.ExitCode.OK


def test_a_slow_test_keeps_its_size(project):
    project.write(suite("small", SLOW))
    result = project.run("--hermetic-check", *LIMIT)
    assert result.ret == pytest.ExitCode.OK
    result.stdout.fnmatch_lines(["The check passes over 1 test whose size may differ only by *"])


def test_a_test_that_is_slower_elsewhere_keeps_its_size(project):
    project.write(suite("medium", "pass"))
    project.write(
        """
        from pytest_hermetic import WallTimer
        class Slow(WallTimer):
            def duration(self): return 0.3
        def pytest_hermetic_timer(): return Slow()
        """,
        "conftest.py",
    )
    assert project.run("--hermetic-check").ret == pytest.ExitCode.OK
    project.run("--hermetic-resize", "--hermetic-diff").stdout.fnmatch_lines(["+*mark.small"])


def test_being_slow_does_not_excuse_a_missing_size(project):
    project.write(suite("", SLOW))
    assert project.run("--hermetic-check", *LIMIT).ret == pytest.ExitCode.TESTS_FAILED
