"""The `sizes` and `require_size` settings, and the CI page."""

import functools
import re

import pytest

from support.runs import ROOT

pytestmark = pytest.mark.medium

SIZES = """
    [tool.pytest-hermetic.sizes]
    "tests" = "large"
    "tests/Unit-Tests" = "small"
    "./tests/api/**" = "medium"
    "tests/api/slow/" = "XLarge"
    "**/test_*_db.py" = "medium"
    "src" = "small"
"""
EXPECTED = {
    "tests/test_a.py": "large",
    "tests/Unit-Tests/deep/test_b.py": "small",
    "tests/Unit-Tests/test_orders_db.py": "medium",
    "tests/api/test_c.py": "medium",
    "tests/api/slow/test_d.py": "xlarge",
    "other/test_e.py": None,
}


@pytest.fixture
def sized(project):
    project.write("pyproject.toml", SIZES)
    project.write("src/sums.py", '"""\n>>> 1 + 1\n2\n"""')
    for name in EXPECTED:
        project.write(name, "def test_it(): pass")
    return project


def by_file(result):
    return {test["nodeid"].partition("::")[0]: test["size"] for test in result.json["tests"]}


@pytest.mark.parametrize("workers", ["-n0", "-n2"])
def test_the_most_specific_path_wins_and_doctests_are_sized_too(sized, workers):
    result = sized.report("--doctest-modules", "--strict-markers", workers, plugins=["xdist"])
    assert by_file(result) == EXPECTED | {"src/sums.py": "small"}
    assert result.json["summary"]["notices"] == []


@pytest.mark.parametrize("mode", ["strict", "off"])
def test_a_marker_beats_a_path_and_selection_follows(sized, mode):
    sized.write(
        "tests/Unit-Tests/test_marked.py",
        "import pytest\npytestmark = pytest.mark.medium\ndef test_disk(tmp_path): pass",
    )
    sized.write("tests/api/test_f.py", "import pytest\n@pytest.mark.small\ndef test_it(): pass")
    result = sized.report(f"--hermetic={mode}", "-m", "small")
    assert by_file(result).keys() == {"tests/Unit-Tests/deep/test_b.py", "tests/api/test_f.py"}
    assert sized.run(f"--hermetic={mode}").ret == 0


def test_a_path_size_is_enforced_and_has_an_ini_key(project):
    project.write("pytest.ini", "[pytest]\nhermetic_sizes =\n  unit = small\n  test_b.py = medium")
    for name in ("unit/test_a.py", "test_b.py"):
        project.write(name, "def test_it(tmp_path): pass")
    project.run("--hermetic=strict").assert_outcomes(passed=1, errors=1)


def test_a_pattern_that_matches_no_file_earns_a_notice_but_a_partial_run_does_not(sized):
    sized.write("pyproject.toml", SIZES + '    "tests/untt" = "small"')
    notices = sized.report("other").json["summary"]["notices"]
    assert notices == ["No file matches 'tests/untt' in the sizes setting."]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ('sizes = { tests = "smal" }', "Did you mean 'small'"),
        ('sizes = { small = ["tests"] }', "give each path one size"),
        ('sizes = { "/tests" = "small" }', "from the root directory"),
        ('sizes = { "a" = "small", "./a" = "large" }', "the same path another size"),
        ('require_size = "always"', "is not valid"),
    ],
)
def test_a_bad_setting_is_named(project, setting, message):
    project.write("pyproject.toml", f"[tool.pytest-hermetic]\n{setting}")
    assert message in project.run().stderr.str()


UNSIZED = """
    import pytest, unittest
    def test_sum(): pass
    def test_disk(tmp_path): (tmp_path / "a").touch()
    @pytest.mark.small
    def test_sized(): pass
    def test_skips(): pytest.skip()
    class TestCase(unittest.TestCase):
        def test_skips_too(self): self.skipTest("no")
"""


def test_in_strict_mode_an_unsized_test_fails_with_the_size_it_needs(project):
    project.write("pyproject.toml", "[tool.pytest-hermetic]\nrequire_size = true")
    project.write("test_a.py", UNSIZED)
    result = project.report("--hermetic=strict")
    result.assert_outcomes(failed=2, passed=1, skipped=2)
    result.stdout.fnmatch_lines(
        [
            "*this test has no size, and would need small: stays in memory*",
            "*1. Mark the test @pytest.mark.small.",
            "*this test has no size, and would need medium: filesystem access*",
        ]
    )
    assert result.json["summary"]["violations"] == {"size": 2}
    project.run("--hermetic-apply", "--hermetic=strict").assert_outcomes(passed=3, skipped=2)
    project.run("--hermetic=strict").assert_outcomes(passed=3, skipped=2)


@pytest.mark.parametrize(("mode", "warnings"), [("warn", 2), ("off", 0)])
def test_in_the_other_modes_it_passes(project, mode, warnings):
    project.write("pyproject.toml", "[tool.pytest-hermetic]\nrequire_size = true")
    project.write("test_a.py", UNSIZED)
    project.run(f"--hermetic={mode}").assert_outcomes(passed=3, skipped=2, warnings=warnings)


@pytest.mark.parametrize("mode", ["strict", "warn"])
def test_a_pull_request_shows_each_violation_on_its_line(project, monkeypatch, mode):
    monkeypatch.setenv("GITHUB_ACTIONS", "true")
    monkeypatch.setenv("GITHUB_WORKSPACE", str(project.path))
    project.write("pyproject.toml", "[tool.pytest-hermetic]\nrequire_size = true")
    project.write("shop.py", "import os\n\ndef look():\n    return os.stat('.')")
    project.write(
        "test_a.py",
        """\
        import contextlib, pytest, shop

        @pytest.mark.small
        def test_raises():
            shop.look()

        @pytest.mark.small
        def test_swallows():
            with contextlib.suppress(Exception):
                open("missing")

        def test_unsized():
            pass

        @pytest.mark.small
        def test_in_a_fixture(looked): pass

        @pytest.fixture
        def looked():
            shop.look()
        """,
    )
    result = project.run(f"--hermetic={mode}", plugins=["pytest_github_actions_annotate_failures"])
    found = re.findall(r"::(?:error|warning) file=(.*?),line=(\d+).*?::(.*)", result.stderr.str())
    assert [(file, int(line)) for file, line, _ in found] == [
        ("shop.py", 4) if mode == "warn" else ("test_a.py", 5),
        ("test_a.py", 10),
        ("test_a.py", 12),
        ("shop.py", 4),
    ]
    assert all("shop.py:4" in found[0][2] and "size" in text for *_, text in found)


def test_the_ci_pages_commands_run(project):
    project.write("test_a.py", "import pytest\n@pytest.mark.small\ndef test_it(): pass")
    project.write("test_b.py", "import pytest\n@pytest.mark.medium\ndef test_other(): pass")
    commands = re.findall(r"run: pytest (.*)", (ROOT / "docs" / "ci.md").read_text())
    assert len(commands) == 2
    for command in commands:
        assert project.run(*command.split()).ret == 0
    assert {path.name for path in project.path.glob("hermetic/*")} == {"report.json", "report.html"}


def test_a_doctest_is_told_of_the_sizes_setting_and_that_mends_it(project):
    project.write("docs/use.txt", ">>> open('docs/use.txt').close()")
    project.write(
        "docs/both.py", 'def a():\n ">>> x = 1"\ndef b():\n ">>> import time; time.sleep(0.001)"'
    )
    both = project.run("--hermetic-suggest", "--doctest-modules", "docs/both.py").stdout.str()
    assert re.findall(r'add "docs/both.py" = "(\w+)"', both) == ["medium", "medium"]
    advice = 'It takes no marker, so add "docs/use.txt" = "medium" to the sizes setting'
    run = functools.partial(project.report, "--doctest-glob=*.txt")
    assert advice in run("--hermetic-suggest").stdout.str()
    table = "[tool.pytest-hermetic]\nrequire_size = true\n"
    for setting in ("", "sizes = { docs = 'small' }"):
        project.write("pyproject.toml", table + setting)
        result = run("--hermetic=strict")
        assert advice in result.stdout.str()
        assert "@pytest.mark" not in result.stdout.str() + str(result.json)
        assert advice in str(result.tests["use.txt"]["violations"][0]["remedies"])
    project.write("pyproject.toml", table + "sizes = { docs = 'small', 'docs/use.txt' = 'medium' }")
    run("--hermetic=strict").assert_outcomes(passed=1)


@pytest.mark.parametrize("mode", ["strict", "warn"])
def test_an_unsized_test_that_leaks_is_told_of_the_leak(project, mode):
    project.write(
        "test_a.py",
        """
        import os, pytest
        @pytest.fixture
        def tidy():
            yield
            open(__file__).close()
        def test_it(tidy): os.environ["LEFT_SET"] = "1"
        """,
    )
    result = project.report(f"--hermetic={mode}", "-o", "hermetic_require_size=true")
    _, leak = result.tests["test_it"]["violations"]
    assert "LEFT_SET" in leak["detail"]


@pytest.mark.parametrize(
    ("general", "time", "failed"),
    [
        ("strict", "warn", {"test_disk"}),
        ("strict", "off", {"test_disk"}),
        ("warn", "strict", {"test_slow"}),
        ("off", "strict", {"test_slow"}),
    ],
)
def test_time_limits_have_a_mode_of_their_own(project, general, time, failed):
    project.write(
        "test_a.py",
        """
        import pytest
        @pytest.mark.small(timeout=0.0001)
        def test_slow(): sum(range(1_000_000))
        @pytest.mark.small
        def test_disk(): open(__file__).close()
        """,
    )
    result = project.report(f"--hermetic={general}", "-o", f"hermetic_time_enforcement={time}")
    assert {name for name, test in result.tests.items() if test["outcome"] == "failed"} == failed
    assert bool(result.tests["test_slow"]["violations"]) == (time != "off")
