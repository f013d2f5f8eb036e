"""Nothing is lost, and a file that is not safe to edit is left alone and named."""

import importlib.util
import os
import stat
import sys

import pytest

pytestmark = pytest.mark.medium
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links and mode bits")

MIXED = "import pytest\nclass TestA:\n{0}def test_a(self): 'é'\n{1}def test_b(tmp_path): pass"
PLAIN = "def test_a(): pass\n"


@pytest.mark.repeats
@pytest.mark.parametrize(
    ("prefix", "encoding", "newline", "indent", "page"),
    [
        ("", "utf-8-sig", "\n", "    ", ""),
        ("# coding: latin-1\n", "latin-1", "\n", "  ", ""),
        ("", "utf-8", "\r\n", "\t", ""),
        ("", "utf-8", "\r", "    ", ""),
        ("# a\u2028b\x0b\n\f\n", "utf-8", "\n", "    ", "\f"),
    ],
)
def test_every_byte_is_kept(project, prefix, encoding, newline, indent, page):
    def encoded(text):
        return (prefix + text).replace("\n", newline).encode(encoding)

    path = project.write(encoded(MIXED.format(indent, page)))
    project.adopt()
    marked = MIXED.replace("class", "@pytest.mark.small\nclass")
    assert path.read_bytes() == encoded(marked.format(indent, f"{page}@pytest.mark.medium\n"))


def test_a_byte_order_mark_stays_ahead_of_a_new_import(project):
    path = project.write(PLAIN.encode("utf-8-sig"))
    project.adopt()
    assert path.read_bytes().startswith(b"\xef\xbb\xbfimport pytest\n")


def test_a_new_line_ends_like_its_neighbour(project):
    path = project.write(b"import pytest\ndef test_a(): pass\r\ndef test_b(tmp_path): pass\n")
    project.adopt()
    assert path.read_bytes() == (
        b"import pytest\n@pytest.mark.small\r\ndef test_a(): pass\r\n"
        b"@pytest.mark.medium\ndef test_b(tmp_path): pass\n"
    )


def test_a_marker_can_follow_a_last_line_that_has_no_end(project):
    project.write(PLAIN, "shared.py")
    project.write("from shared import test_a")
    assert project.adopt() == {"test_a": "small"}
    assert project.read().endswith("import test_a\n\npytestmark = pytest.mark.small")


def test_a_test_from_an_installed_package_is_told_which_neighbour_keeps_it_unsized(project):
    project.write("def make():\n    return lambda: None", "site-packages/maker.py")
    project.write("import maker\ntest_made = maker.make()\ndef test_broken(): assert 0")
    project.apply("-opythonpath=site-packages").stdout.fnmatch_lines(
        ["Passed but not sized, *would also reach test_it.py::test_broken, which failed:"]
    )


@posix
def test_a_link_stays_a_link_and_the_mode_is_kept(project):
    target = project.write(PLAIN, "real/checks.py")
    target.chmod(0o750)
    (project.root / "test_it.py").symlink_to(target)
    assert project.adopt() == {"test_a": "small"}
    assert (project.root / "test_it.py").is_symlink()
    assert stat.S_IMODE(target.stat().st_mode) == 0o750
    assert os.listdir(target.parent) == ["checks.py"]


@posix
def test_a_link_that_leads_out_of_the_root_is_left_alone(project):
    project.write(PLAIN, "outside.py")
    project.write("[pytest]", "root/pytest.ini")
    (project.root / "root/test_it.py").symlink_to(project.root / "outside.py")
    result = project.apply("root")
    result.stdout.fnmatch_lines(["Left alone: *outside.py lies outside the root directory."])
    assert project.read("outside.py") == PLAIN


@pytest.mark.parametrize("folder", ["outside", "root/env/site-packages"])
def test_a_test_inherited_from_a_library_is_sized_on_the_subclass(project, folder):
    library = "import pytest\nclass Contract:\n    def test_a(self): pass\n"
    project.write(library, f"{folder}/library.py")
    project.pytester.syspathinsert(project.root / folder)
    project.write("[pytest]", "root/pytest.ini")
    project.write(
        """
        from library import Contract
        class TestIt(Contract):
            def test_b(self, tmp_path): pass
        """,
        "root/test_it.py",
    )
    assert project.adopt("root") == {"TestIt::test_a": "small", "TestIt::test_b": "medium"}
    assert project.read(f"{folder}/library.py") == library


def test_a_read_only_file_is_left_alone(project):
    project.write(PLAIN).chmod(stat.S_IREAD)
    project.write(PLAIN, "test_other.py")
    project.apply().stdout.fnmatch_lines(
        [
            "Sized 1 test *",
            "Left alone: test_it.py is read-only.",
            "Passed but not sized, because test_it.py is read-only:",
            "  test_it.py::test_a",
        ]
    )
    assert project.read() == PLAIN


@pytest.mark.parametrize("indent", ["", "    "], ids=["on import", "in a test"])
def test_a_file_that_changed_during_the_run_is_left_alone(project, indent):
    source = f"def test_a():\n    pass\n{indent}with open(__file__, 'a') as f: f.write('# new')\n"
    project.write(source)
    project.apply().stdout.fnmatch_lines(["Left alone: test_it.py changed during the run."])
    assert project.read() == source + "# new"


def test_a_file_that_was_deleted_during_the_run_is_named(project):
    path = project.write("import os\ndef test_a(): os.remove(__file__)\n")
    project.apply().stdout.fnmatch_lines(["Left alone: test_it.py cannot be read (*)."])
    assert not path.exists()


def test_a_file_that_libcst_cannot_parse_is_left_alone(project):
    source = f"{PLAIN}total = {'1 + ' * 700}1\n"
    project.write(source)
    result = project.apply("--assert=plain")
    result.stdout.fnmatch_lines(["Left alone: test_it.py cannot be parsed (*)."])
    assert project.read() == source


def test_a_failed_write_leaves_the_file_whole(project, monkeypatch):
    def full(source, destination):
        raise OSError(28, "No space left on device")

    project.write(PLAIN)
    monkeypatch.setattr(os, "replace", full)
    result = project.apply("--assert=plain")
    result.stdout.fnmatch_lines(["Left alone: test_it.py cannot be written (No space left*"])
    assert project.read() == PLAIN
    assert [path.name for path in project.root.glob("*test_it*")] == ["test_it.py"]


def test_a_marker_that_counts_on_a_failed_write_is_not_written(project, monkeypatch):
    def replace(source, destination, replace=os.replace):
        if os.path.basename(destination) == "zoo.py":
            raise PermissionError(13, "Permission denied")
        replace(source, destination)

    project.write("class Base:\n    def test_a(self, tmp_path): pass\n", "zoo.py")
    project.write("""
        from zoo import Base
        class TestA(Base):
            def test_b(self): pass
        test_c = lambda: None
    """)
    before = project.files()
    monkeypatch.setattr(os, "replace", replace)
    project.apply().stdout.fnmatch_lines(["Left alone: test_it.py depends on markers that *"])
    assert project.files() == before


def test_a_docstring_that_warns_does_not_stop_a_run_that_forbids_warnings(project):
    project.write('"""\\d"""\n' + PLAIN)
    hook = "import warnings\ndef pytest_sessionfinish(): warnings.simplefilter('error')\n"
    project.write(hook, "conftest.py")
    project.apply().stdout.fnmatch_lines(["Sized 1 test *"])


def test_diff_shows_the_change_and_writes_nothing(project):
    source = "import pytest\n\n\ndef test_a():\n\tpass"
    project.write(source)
    project.run("--hermetic-diff").stdout.fnmatch_lines(
        [
            "--- a/test_it.py",
            "+++ b/test_it.py",
            "@@ -1,4 +1,6 @@",
            " import pytest",
            "+",
            "+pytestmark = pytest.mark.small",
        ],
        consecutive=True,
    )
    assert project.read() == source


def test_without_libcst_the_error_names_the_extra(project, monkeypatch):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *a: None if name == "libcst" else find_spec(name, *a),
    )
    result = project.apply()
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines(["*--hermetic-apply needs LibCST*`apply` extra*"])


@pytest.mark.parametrize("flag", ["--hermetic-apply", "--hermetic-diff"])
def test_without_the_package_the_error_names_the_extra(pytester, flag):
    result = pytester.runpytest_subprocess(flag, "-p", "no:hermetic_apply")
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines([f"*{flag} needs the apply package*`apply` extra*"])
