import pytest

from support.runs import outcomes

pytestmark = pytest.mark.medium

LEVELS = """
    import pytest
    from pytest_hermetic import LargeTest, MediumTest, SmallTest, XLargeTest

    pytestmark = pytest.mark.small

    def test_module(): pass

    @pytest.mark.medium
    @pytest.mark.parametrize("n", [1, pytest.param(2, marks=pytest.mark.large)])
    def test_function(n): pass

    class TestBase(XLargeTest):
        def test_inherited(self): pass

    @pytest.mark.medium
    class TestChild(TestBase):
        @pytest.mark.small
        def test_method(self): pass

    class Middle(LargeTest): pass

    class TestDiamond(Middle, LargeTest):
        def test_it(self): pass
"""


def test_the_nearest_size_wins(project):
    project.write("test_a.py", LEVELS)
    assert {name: test["size"] for name, test in project.report("-Werror").tests.items()} == {
        "test_module": "small",
        "test_function[1]": "medium",
        "test_function[2]": "large",
        "TestBase::test_inherited": "xlarge",
        "TestChild::test_inherited": "medium",
        "TestChild::test_method": "small",
        "TestDiamond::test_it": "large",
    }


def test_selecting_by_marker_follows_the_size_that_won(project):
    project.write("test_a.py", LEVELS)
    assert set(project.report("-m", "small").tests) == {"test_module", "TestChild::test_method"}


@pytest.mark.parametrize("args", [(), ("-p", "xdist", "-n2")], ids=["one process", "xdist"])
@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("@mark.small\n@mark.large\ndef test_it(): pass", "two sizes*small and large"),
        ("class TestIt(SmallTest, LargeTest):\n  def test_it(self): pass", "two sizes"),
        ("@mark.small(timeout='soon')\ndef test_it(): pass", "positive number"),
    ],
)
def test_a_bad_marker_is_a_usage_error_that_names_the_test(project, source, complaint, args):
    imports = "from pytest import mark\nfrom pytest_hermetic import SmallTest, LargeTest\n"
    project.write("test_a.py", imports + source)
    result = project.run(*args)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines([f"ERROR: test_a.py::*test_it*{complaint}*"])


@pytest.mark.parametrize(
    ("guard", "caught"),
    [
        ("call", {"test_body"}),
        ("test", {"test_body", "test_own"}),
        ("all", {"test_body", "test_own", "test_wide"}),
    ],
)
def test_the_guard_setting_says_which_fixtures_are_charged(project, guard, caught):
    project.write(
        "test_a.py",
        """
        import time, pytest
        pytestmark = pytest.mark.small

        @pytest.fixture
        def own():
            yield time.sleep(0.001)
            time.sleep(0.001)

        @pytest.fixture(scope="module")
        def wide(): time.sleep(0.001)

        def test_body(): time.sleep(0.001)
        def test_own(own): pass
        def test_wide(wide): pass
        """,
    )
    result = project.report("--hermetic=strict", "-o", f"hermetic_guard={guard}")
    assert {name for name, outcome in outcomes(result).items() if outcome != "passed"} == caught


@pytest.mark.fresh
@pytest.mark.large  # a medium test would bring its own guard into the run
def test_off_mode_patches_nothing_and_imports_nothing_heavy(project):
    project.write("pyproject.toml", '[tool.pytest-hermetic]\nenforcement = "off"')
    project.write(
        "test_a.py",
        """
        import sys, time, types, pytest

        @pytest.mark.small
        def test_it():
            assert type(time.sleep) is types.BuiltinFunctionType
            assert not {"pydantic", "icontract", "pytest_hermetic._guard"} & sys.modules.keys()
        """,
    )
    result = project.run("--strict-markers")
    result.assert_outcomes(passed=1)
    result.stdout.fnmatch_lines(["hermetic: off"])
