"""Apply registers the sizes, so that the suite runs without the plugin."""

import pytest

pytestmark = pytest.mark.medium

FILES = [
    ("pyproject.toml", '# one\n[tool.pytest.ini_options]\naddopts = "-q"  # two\n\n[tool.x]\n'),
    ("pyproject.toml", '[tool.pytest]\nmarkers = [\n  "own",  # one\n]\n'),
    ("pyproject.toml", '[tool.pytest.ini_options]\r\nmarkers = [\r\n  "own",\r\n]\r\n'),
    ("pyproject.toml", "[tool.pytest.ini_options]\nmarkers = []\n[tool.x]\n"),
    ("pyproject.toml", '[tool.pytest.ini_options]\nmarkers = ["own"]\n'),
    ("pyproject.toml", '[tool.pytest.ini_options]\nmarkers = """\nown\n"""\n'),
    ("pyproject.toml", '[tool]\npytest.ini_options.addopts = "-q"\n'),
    ("pyproject.toml", '[tool.a]\nb = 1\n\n[project]\nname = "x"\n\n[tool.c]\nd = 1\n'),
    ("pytest.toml", "[pytest]\n# one\n"),
    ("pytest.ini", ""),
    ("pytest.ini", "[pytest]\nmarkers = own"),
    ("pytest.ini", "[pytest]\r\n; one\r\nmarkers =\r\n\town\r\n\t# two\r\n\r\naddopts = -q\r\n"),
    ("tox.ini", "[tox]\nEnvList = a\n\n[pytest]\naddopts =\n  -q\n\n# one\n[testenv]\nx = %(y)s\n"),
    ("setup.cfg", "[tool:pytest]\nmarkers =\n  own\n  small: mine\n[flake8]\nx: 1\n"),
]


@pytest.fixture
def suite(project):
    (project.root / "tox.ini").unlink()
    project.write("def test_a(): pass\ndef test_b(): open(__file__).close()\n")
    return project


@pytest.mark.parametrize(("name", "text"), FILES)
def test_the_file_keeps_all_that_it_had(suite, name, text):
    if "[tool.pytest]" in text or name == "pytest.toml":
        pytest.importorskip("pytest", minversion="9")
    if name == "pyproject.toml" and "pytest" not in text:
        pytest.importorskip("pytest", minversion="8.1")  # Before that, pytest passes over the file.
    suite.write(text.encode(), name)
    suite.run("--hermetic-diff").stdout.fnmatch_lines([f"+++ b/{name}", "+*xlarge*"])
    assert suite.read(name) == text
    suite.apply().stdout.fnmatch_lines([f"Registered the size markers in {name}*"])
    edited = suite.read(name)
    lines = iter(edited.splitlines())
    assert all(line in lines for line in text.splitlines() if not line.startswith("markers = ["))
    assert edited.count("\r\n") == (edited.count("\n") if "\r" in text else 0)
    assert edited.count("small") == 1
    suite.pytester.runpytest_inprocess("--strict-markers").assert_outcomes(passed=2)
    listed = suite.pytester.runpytest_inprocess("--markers").stdout.str()
    assert ("mark.own" in listed) == ("own" in text)

    suite.write("def test_c(): pass", "test_more.py")
    suite.apply().stdout.no_fnmatch_line("Registered*")
    assert suite.read(name) == edited


def test_without_a_file_the_lines_are_printed(suite):
    lines = suite.apply().stdout.get_lines_after("*create pytest.ini with these lines:")[:6]
    assert not (suite.root / "pytest.ini").exists()
    suite.write("\n".join(lines), "pytest.ini")
    suite.pytester.runpytest_inprocess("--strict-markers").assert_outcomes(passed=2)


def test_a_file_that_cannot_be_edited_is_named(suite):
    suite.write("[tool.pytest.ini_options]\n", "pyproject.toml").chmod(0o444)
    suite.apply().stdout.fnmatch_lines(["*of pyproject.toml, which is read-only:", "markers = [[]"])
    assert suite.read("pyproject.toml") == "[tool.pytest.ini_options]\n"


def test_nothing_is_registered_if_no_marker_is_written(suite):
    suite.write("[pytest]\nhermetic_sizes = .=small\n", "pytest.ini")
    suite.write("def test_a(): pass")
    suite.apply().stdout.fnmatch_lines(["No markers to write."])
    assert "markers" not in suite.read("pytest.ini")
