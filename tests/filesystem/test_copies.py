import os
import sys

import pytest

pytestmark = [pytest.mark.medium, pytest.mark.everywhere]

CALLS = {
    "copy": ("shutil.copy('a/file', 'b')", "copy {0}/a/file to {0}/b"),
    "copy2": ("shutil.copy2('a/file', 'b/two')", "copy {0}/a/file to {0}/b/two"),
    "copyfile": ("shutil.copyfile(src=b'a/file', dst=b'b/3')", "copy {0}/a/file to {0}/b/3"),
    "copytree": ("shutil.copytree('a', 'tree')", "copy {0}/a to {0}/tree"),
    "copymode": ("shutil.copymode('a', 'b')", "copy the mode of {0}/a to {0}/b"),
    "shipped": ("shutil.copy('pkg/data', 'new')", "copy {0}/pkg/data to {0}/new"),
    "move": ("shutil.move('a/file', 'moved')", "move {0}/a/file to {0}/moved"),
}
if sys.version_info >= (3, 14):
    CALLS |= {
        "path": ("pathlib.Path('a/deep/file').copy('four')", "copy {0}/a/deep/file to {0}/four"),
        "into": ("pathlib.Path('b/other').move_into('a')", "move {0}/b/other to {0}/a"),
    }


@pytest.mark.parametrize("mode", ["strict", "warn"])
def test_a_copy_or_a_move_is_one_violation_that_names_both_ends(project, mode):
    for name in ("a/file", "a/deep/file", "b/other", "pkg/__init__.py", "pkg/data"):
        project.write(name, "")
    tests = [f"def test_{name}(): {call}" for name, (call, _) in CALLS.items()]
    header = ["import pathlib, shutil, pytest", "pytestmark = pytest.mark.small"]
    project.write("test_it.py", "\n".join(header + tests))
    found = {
        name: [(each["detail"], each["count"]) for each in test["violations"]]
        for name, test in project.report(f"--hermetic={mode}").tests.items()
    }
    root = project.path.resolve()
    texts = {name: text.replace("/", os.sep).format(root) for name, (_, text) in CALLS.items()}
    assert found == {f"test_{name}": [(text, 1)] for name, text in texts.items()}


@pytest.mark.skipif(os.name == "nt" and sys.version_info < (3, 12), reason="needs Python 3.12")
def test_the_windows_copy_call_is_judged_by_both_ends(project):
    project.write("_winapi.py", "def CopyFile2(existing_file_name, new_file_name, flags): ...")
    project.write(
        "test_it.py",
        """
        import _winapi, os, pytest

        pytestmark = pytest.mark.small

        def test_destination(): _winapi.CopyFile2(pytest.__file__, "new", 0)
        def test_source(): _winapi.CopyFile2("old", os.devnull, 0)
        def test_neither(): _winapi.CopyFile2(pytest.__file__, os.devnull, 0)
        """,
    )
    tests = project.report("--hermetic=strict").tests
    root = project.path.resolve()
    assert {name: [v["detail"] for v in test["violations"]] for name, test in tests.items()} == {
        "test_destination": [f"write {root / 'new'}"],
        "test_source": [f"read {root / 'old'}"],
        "test_neither": [],
    }
