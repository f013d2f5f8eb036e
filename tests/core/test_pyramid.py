import pytest

pytestmark = pytest.mark.medium


def suite(project, folder="tests", **counts):
    for size, count in counts.items():
        marker = "" if size == "unsized" else f"@pytest.mark.{size}\n"
        source = f"import pytest\n{marker}@pytest.mark.parametrize('n', range({count}))\n"
        project.write(f"{folder}/test_{size}.py", source + "def test_it(n): pass")


def test_the_chart_shows_each_share_against_its_target(project):
    suite(project, small=5, medium=2, large=1, xlarge=1, unsized=1)
    result = project.run("-o", "hermetic_pyramid_small=70")
    assert result.ret == 0
    result.stdout.fnmatch_lines(
        [
            "  small   ###############...............  5  50.0%  target 70%",
            "  medium  ######........................  2  20.0%  target 15%",
            "  large   ######........................  2  20.0%  target 5%",
            "  unsized ###...........................  1  10.0%",
        ]
    )


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        ("--hermetic-pyramid=strict", 1),
        ("--hermetic-pyramid=strict tests", 1),
        ("--hermetic-pyramid=strict --collect-only", 1),
        ("--hermetic-pyramid=strict -p xdist -n2", 1),
        ("--test-categories-distribution-enforcement=strict --hermetic=off", 1),
        ("--hermetic-pyramid=warn", 0),
        ("--hermetic-pyramid=strict --test-categories-tolerance=40", 0),
        (
            "--hermetic-pyramid=strict --test-categories-small-target=50 "
            "--test-categories-medium-target=50",
            0,
        ),
        ("--hermetic-pyramid=strict tests/test_small.py tests/test_medium.py::test_it[0]", 0),
        ("--hermetic-pyramid=strict tests/test_medium.py", 0),
        ("--hermetic-pyramid=strict --ignore tests/test_small.py", 0),
        ("--hermetic-pyramid=strict -m medium", 0),
        ("--hermetic-pyramid=strict -k medium -p xdist -n2", 0),
    ],
)
def test_only_a_whole_suite_is_held_to_the_pyramid(project, flags, status):
    project.write("pytest.ini", "[pytest]")
    suite(project, small=2, medium=2)
    result = project.run(*flags.split())
    assert result.ret == status
    if status:
        result.stdout.fnmatch_lines(["Pyramid missed: small is 50.0%, and must be at least 75%."])


def test_more_small_tests_than_the_target_is_no_miss(project):
    suite(project, small=3)
    assert project.run("--hermetic-pyramid=strict").ret == 0
