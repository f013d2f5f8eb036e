"""A run that sees part of a suite sizes that part and no more."""

import pytest

pytestmark = pytest.mark.medium

SUITE = """
    import pytest

    def test_a(): pass

    @pytest.mark.parametrize("n", [1, 2])
    def test_p(n): pass

    class TestBase:
        def test_b(self): pass

    class TestChild(TestBase):
        class TestInner:
            def test_c(self): pass
"""


def sized(project):
    return {name for name, size in project.sizes().items() if size}


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        (["test_it.py::test_a"], {"test_a"}),
        (["-k", "test_a"], {"test_a"}),
        (["test_it.py::test_p[1]"], set()),
        (["test_it.py::test_p[1]", "test_it.py::test_p[2]"], {"test_p[1]", "test_p[2]"}),
        (["--deselect", "test_it.py::test_p[2]", "-k", "test_p"], set()),
        (["test_it.py::TestBase"], set()),
        (["test_it.py::TestChild"], {"TestChild::test_b", "TestChild::TestInner::test_c"}),
        (["test_it.py::TestChild::test_b"], set()),
        (["--collect-only"], set()),
        (["--setup-only"], set()),
    ],
)
def test_only_selected_tests_are_sized(project, selection, expected):
    project.write(SUITE)
    assert project.apply(*selection).ret == 0
    assert sized(project) == expected


def test_last_failed_sizes_only_what_it_ran(project, monkeypatch):
    project.write("import os\ndef test_a(): assert os.environ['FIXED']\ndef test_b(): pass\n")
    project.run().assert_outcomes(passed=1, failed=1)
    monkeypatch.setenv("FIXED", "1")
    project.apply("--lf").assert_outcomes(passed=1)
    assert sized(project) == {"test_a"}


def test_exit_first_sizes_what_passed_before_the_failure(project):
    project.write("def test_a(): pass\ndef test_b(): assert 0\ndef test_c(): pass\n")
    project.apply("-x")
    assert sized(project) == {"test_a"}


@pytest.mark.parametrize("stop", ["raise KeyboardInterrupt", "pytest.exit('enough')"])
def test_an_interrupted_run_writes_nothing(project, stop):
    project.write(f"import pytest\ndef test_a(): pass\ndef test_b(): {stop}\n")
    before = project.files()
    project.apply().stdout.fnmatch_lines(["No markers to write: the run was interrupted."])
    assert project.files() == before


@pytest.mark.parametrize(
    "borrower",
    [
        "from test_it import TestBase as Base\nclass TestOther(Base): pass\n",
        "import test_it as it\nclass TestOther(it.TestBase): pass\n",
        "from middle import Middle\nclass TestOther(Middle): pass\n",
    ],
)
def test_no_marker_reaches_a_subclass_in_a_file_that_was_not_collected(project, borrower):
    project.write("class TestBase:\n    def test_a(self): pass\ndef test_b(): assert 0\n")
    project.write("import test_it\nclass Middle(test_it.TestBase): pass\n", "middle.py")
    project.write(borrower, "test_other.py")
    result = project.apply("test_it.py")
    result.stdout.fnmatch_lines(["*reach test_other.py, which was not collected:"])
    assert sized(project) == set()


def test_a_module_marker_serves_when_a_skipped_file_subclasses_the_tests(project):
    project.write(
        """
        import pytest
        from test_it import TestBase
        pytest.importorskip("a_driver_that_is_missing")
        class TestDriver(TestBase): pass
        """,
        "test_driver.py",
    )
    project.check("""
          import pytest
        +
        + pytestmark = pytest.mark.small
        +

          class TestBase:
              def test_a(self): pass

        + @pytest.mark.medium
          def test_b(tmp_path): pass
    """)


@pytest.mark.repeats
@pytest.mark.parametrize("mode", ["load", "loadgroup"])
def test_xdist_writes_what_a_serial_run_writes(project, mode):
    source = f"""{SUITE}
    @pytest.mark.xdist_group("disk")
    def test_d(tmp_path): pass
    """
    project.write(source)
    options = ("-p", "xdist.plugin", "-k", "not test_a")
    project.apply(*options)
    serial = project.read()
    project.write(source)
    project.pytester.runpytest_subprocess(
        "-p", "hermetic", "--hermetic-apply", *options, "-n2", f"--dist={mode}"
    ).assert_outcomes(passed=6)
    assert project.read() == serial
    assert "@pytest.mark.medium" in serial
