"""`sizes_by_marker` and `sizes_by_fixture`, and the lines of them that suggest offers."""

import pytest

pytestmark = pytest.mark.medium

SETTINGS = """
    [tool.pytest.ini_options]
    markers = ["Disk", "far"]
    [tool.pytest-hermetic]
    sizes = { "." = "small" }
    sizes_by_marker = { Disk = "medium", far = "large" }
    sizes_by_fixture = { tmp_path = "medium" }
"""
SUITE = """
    import pytest
    @pytest.fixture
    def folder(tmp_path): pass

    def test_plain(): pass
    @pytest.mark.Disk
    def test_marked(): pass
    def test_through_a_fixture(folder): pass
    @pytest.mark.far
    def test_largest(folder): pass
    def test_marked_by_a_hook(): pass
    @pytest.mark.small
    class TestWritten:
        @pytest.mark.far
        def test_written(self): pass
    class TestAutouse:
        @pytest.fixture(autouse=True)
        def home(self, folder): pass
        def test_autouse(self): pass
"""
HOOK = """
    def pytest_collection_modifyitems(items):
        for item in items:
            if "hook" in item.name:
                item.add_marker("Disk")
"""


@pytest.fixture
def suite(project):
    project.write("pyproject.toml", SETTINGS)
    project.write("test_a.py", SUITE)
    project.write("conftest.py", HOOK)
    return project


@pytest.mark.parametrize("flag", ["--hermetic=strict", "--hermetic=off", "-n2"])
def test_a_size_marker_beats_a_name_and_a_name_beats_a_path(suite, flag):
    result = suite.report(flag, plugins=["xdist"])
    assert {name: test["size"] for name, test in result.tests.items()} == {
        "test_plain": "small",
        "test_marked": "medium",
        "test_through_a_fixture": "medium",
        "test_largest": "large",
        "test_marked_by_a_hook": "medium",
        "TestWritten::test_written": "small",
        "TestAutouse::test_autouse": "medium",
    }
    assert result.json["summary"]["notices"] == []


def test_selecting_by_size_follows_the_names(suite):
    assert set(suite.report("-m", "small").tests) == {"test_plain", "TestWritten::test_written"}
    assert set(suite.report("-m", "large").tests) == {"test_largest"}
    assert len(suite.report("-m", "medium").tests) == 4


def test_a_name_that_matches_nothing_earns_a_notice_in_a_whole_run(project):
    project.write("pytest.ini", "[pytest]\nhermetic_sizes_by_fixture = tmp_pth=medium, db=large")
    project.write("test_a.py", "def test_a(): pass")
    project.write(
        "test_b.py", "import pytest\n@pytest.fixture\ndef db(): pass\ndef test_b(db): pass"
    )
    notices = project.report().json["summary"]["notices"]
    assert notices == ["No test matches 'tmp_pth' in the sizes_by_fixture setting."]
    assert project.report("test_a.py").json["summary"]["notices"] == []


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ('sizes_by_marker = { db = "meduim" }', "*Did you mean 'medium'?*"),
        ('sizes_by_marker = { small = "medium" }', "*it is a size already*"),
        ('sizes_by_fixture = "medium"', "*give each fixture one size*"),
        ('sizes_by_markers = { db = "medium" }', "*Did you mean 'sizes_by_marker'?*"),
        ('timing.enforcement = "warn"', "*The mode for time limits is time.enforcement."),
        ('time_limits.enforcement = "warn"', "*The mode for time limits is time.enforcement."),
    ],
)
def test_a_mistake_is_a_usage_error(project, line, error):
    project.write("pyproject.toml", f"[tool.pytest-hermetic]\n{line}")
    result = project.run()
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines([error])


def test_the_offered_lines_save_the_markers_that_they_promise(project):
    project.write("pyproject.toml", '[tool.pytest.ini_options]\nmarkers = ["disk"]\n')
    for name in "abc":
        project.write(
            f"tests/test_{name}.py",
            """
            import pytest
            def test_pure(): pass
            @pytest.mark.disk
            def test_marked(): open(__file__).close()
            def test_fixture(tmp_path): pass
            """,
        )
    project.write("tests/test_d.py", "def test_odd(): open(__file__).close()")
    result = project.run("--hermetic-diff")
    result.stdout.fnmatch_lines(["Would size 10 tests * with 10 markers *", "To save 9 of 10 *"])
    lines = result.stdout.get_lines_after("To save*")[:4]
    assert lines == [
        "[tool.pytest-hermetic]",
        'sizes = { "tests" = "small" }',
        'sizes_by_marker = { disk = "medium" }',
        'sizes_by_fixture = { tmp_path = "medium" }',
    ]
    assert project.run("--hermetic-suggest").stdout.get_lines_after("To save 9 of 10*") == lines
    with (project.path / "pyproject.toml").open("a") as file:
        file.write("\n".join([*lines, ""]))
    result = project.run("--hermetic-apply")
    result.stdout.fnmatch_lines(["Sized 1 test (1 medium) with 1 marker in 1 file."])
    result.stdout.no_fnmatch_line("To save*")
    project.run("--hermetic=strict", "-o", "hermetic_require_size=1").assert_outcomes(passed=10)


def test_parameters_that_the_settings_size_differently_need_no_marker(project):
    project.write("pyproject.toml", SETTINGS)
    project.write(
        "test_a.py",
        """
        import pytest
        @pytest.mark.parametrize("reads", [False, pytest.param(True, marks=pytest.mark.Disk)])
        def test_it(reads): reads and open(__file__).close()
        def test_other(): open(__file__).close()
        """,
    )
    project.run("--hermetic-apply").stdout.fnmatch_lines(["Sized 1 test * with 1 marker *"])


def test_a_failing_parameter_does_not_keep_the_others_too_small(project):
    project.write("pyproject.toml", SETTINGS)
    project.write(
        "test_a.py",
        """
        import pytest
        @pytest.mark.parametrize("name", [__file__, "missing"])
        def test_it(name): open(name).close()
        """,
    )
    project.run("--hermetic-apply")
    project.run("--hermetic=strict").assert_outcomes(passed=1, failed=1)


def test_the_saving_counts_an_inherited_test_once(project):
    subclasses = "".join(f"class Test{name}(Base): pass\n" for name in "ABC")
    methods = "".join(f"    def test_{name}(self): pass\n" for name in "abcd")
    base = f"class Base:\n{methods}    def test_disk(self, tmp_path): pass\n"
    project.write("test_a.py", base + subclasses)
    project.run("--hermetic-apply").stdout.fnmatch_lines(["* with 5 markers *", "To save 5 of 5 *"])


def test_apply_names_the_tests_whose_size_it_could_not_check(project):
    project.write("pyproject.toml", SETTINGS)
    project.write("test_a.py", "import pytest\ndef test_a(): pass\ndef test_b(): pytest.skip()")
    project.run("--hermetic-apply").stdout.fnmatch_lines(
        ["Sized by the settings but not checked, because it was skipped:", "  test_a.py::test_b"]
    )
