import json

import pytest

pytestmark = pytest.mark.medium

SUITE = """
    import os, time, pytest

    @pytest.fixture
    def settings(): os.path.exists("/no/settings")

    def test_pure(): pass
    @pytest.mark.parametrize("n", range(2))
    def test_configured(settings, n): pass
    @pytest.mark.small
    def test_too_small(): time.sleep(0.001)
    @pytest.mark.large
    def test_too_big(): pass
    def test_fails(): assert False
    def test_skips(): pytest.skip()
"""


@pytest.mark.parametrize("flags", ["--hermetic=strict", "--hermetic=off", "-n2"])
def test_each_passing_test_gets_the_smallest_size_and_nothing_is_blocked(project, flags):
    project.write("test_a.py", SUITE)
    result = project.report("--hermetic-suggest", flags, plugins=["xdist"])
    result.assert_outcomes(passed=5, failed=1, skipped=1)
    assert {name: test["suggested_size"] for name, test in result.tests.items()} == {
        "test_pure": "small",
        "test_configured[0]": "medium",
        "test_configured[1]": "medium",
        "test_too_small": "medium",
        "test_too_big": "small",
        "test_fails": None,
        "test_skips": None,
    }
    assert result.json["summary"]["violations"] == {"sleep": 1}
    result.stdout.fnmatch_lines(
        [
            "  1. Change the fixture settings: frees 2 tests.",
            "     test_a.py:5 in settings: *",
            "Marked too small (1):",
            "    medium: sleeping, from test_a.py:11 in test_too_small",
            "Could be smaller (1):",
            "Not sized yet (3):",
        ]
    )


def test_the_flags_of_pytest_test_categories_work(project):
    project.write("test_a.py", SUITE)
    project.run(
        "--test-categories-suggest", "--test-categories-suggest-output=old.json", "-k", "big"
    )
    (suggestion,) = json.loads((project.path / "old.json").read_text())["suggestions"]
    assert list(suggestion.values())[:3] == ["test_a.py::test_too_big", "large", "small"]
    assert list(suggestion) == ["test_nodeid", "current_size", "suggested_size", "reason"]


def test_a_library_that_uses_a_resource_for_each_test_is_named(project):
    database = {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}
    project.write("settings.py", f"SECRET_KEY = 'x'; DATABASES = {{'default': {database}}}")
    project.write(
        "test_a.py",
        """
        from django.db import connection
        from django.test import TestCase
        class Sums(TestCase):
            def test_one(self): pass
            def test_two(self): pass
            def test_query(self): connection.cursor().execute("select 1")
        """,
    )
    result = project.run("--hermetic-suggest", "--ds=settings", plugins=["django"])
    result.stdout.fnmatch_lines(
        [
            "  1. Change the set-up that *django does: frees 2 tests.",
            "     If the test makes no query of its own, derive its class from SimpleTestCase.",
            "    medium: database access, from test_a.py:*, through *django",
        ]
    )
