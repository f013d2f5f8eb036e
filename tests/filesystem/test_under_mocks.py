"""A run's first access gets its verdict and its advice, whatever the test has mocked by then."""

import pytest

pytestmark = pytest.mark.medium

FIRST_ACCESS = """
    import io, os, pytest
    from unittest import mock
    from pytest_hermetic_filesystem import FilesystemAccessViolationError

    class Unmocked:
        open, device = io.FileIO, os.devnull

    @pytest.fixture
    def mocks():
        names = "builtins.open os.stat os.getcwd os.listdir functools.lru_cache functools.wraps"
        return [mock.patch(name) for name in names.split()]

    @pytest.mark.small
    def test_it({fixture}):
        patches = {fixture} if isinstance({fixture}, list) else []
        made = [patch.start() for patch in patches]
        try:
            Unmocked.open(Unmocked.device).close()
            with pytest.raises(FilesystemAccessViolationError, match="pyfakefs"):
                Unmocked.open("rates.json")
        finally:
            mock.patch.stopall()
        print("CALLED:", [each for each in made if each.called])
"""


@pytest.mark.parametrize("fixture", ["mocks", "fs"])
def test_the_first_access_is_judged_under_mocks(project, fixture):
    project.write("test_a.py", FIRST_ACCESS.format(fixture=fixture))
    result = project.report("--hermetic=strict", "-s", plugins=["fakefs"])
    (test,) = result.tests.values()
    assert [each["resource"] for each in test["violations"]] == ["filesystem"]
    assert "CALLED: []" in result.stdout.str()


@pytest.mark.parametrize("mode", ["warn", "strict"])
def test_an_innocent_access_needs_no_import(project, mode):
    project.write(
        "test_a.py",
        """
        import os, pytest
        from unittest import mock
        @pytest.mark.small
        def test_it():
            with mock.patch("builtins.__import__", side_effect=ImportError):
                open(os.devnull).close()
        """,
    )
    result = project.report(f"--hermetic={mode}")
    result.assert_outcomes(passed=1)
    assert result.json["summary"]["notices"] == []


@pytest.mark.parametrize("mode", ["warn", "strict"])
def test_a_violation_needs_no_import(project, mode):
    project.write("rates.json", "{}")
    project.write(
        "test_a.py",
        """
        import shutil, pytest
        from unittest import mock
        @pytest.mark.small
        def test_it():
            with mock.patch("builtins.__import__", side_effect=ImportError):
                shutil.copy("rates.json", "copy.json")
        """,
    )
    result = project.report(f"--hermetic={mode}")
    (test,) = result.tests.values()
    (violation,) = test["violations"]
    assert violation["detail"].startswith("copy ")
    assert "pyfakefs" in violation["remedies"][0]
    assert result.json["summary"]["notices"] == []
