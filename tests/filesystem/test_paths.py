import os
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pytest_hermetic_filesystem as filesystem
from pytest_hermetic_filesystem import FilesystemAccessViolationError, FilesystemPatchingBlocker
from pytest_hermetic_filesystem._paths import RealOs
from support.properties import quick

pytestmark = pytest.mark.medium

routes = st.lists(st.sampled_from(["pkg", "data", "out", "back", "..", ".", "x"]), max_size=7)


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    root = tmp_path_factory.mktemp("tree").resolve()
    for folder in ("pkg", "data"):
        (root / folder).mkdir()
    (root / "pkg" / "__init__.py").touch()
    if os.name != "nt":
        (root / "pkg" / "out").symlink_to("../data")
        (root / "data" / "back").symlink_to(root / "pkg")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(root)
        yield root


def refusal(action):
    blocker = FilesystemPatchingBlocker()
    blocker.activate("small", "strict")
    try:
        action()
    except FilesystemAccessViolationError as error:
        return error
    finally:
        blocker.deactivate()
    return None


@quick
@given(routes, st.sampled_from([str, os.fsencode, Path]))
def test_a_look_is_exempt_just_when_it_ends_inside_the_package(tree, route, form):
    path = os.path.join(tree, "pkg", *route)
    real = Path(os.path.realpath(path))
    error = refusal(lambda: os.path.exists(form(path)))
    assert (error and error.path) == (None if real.is_relative_to(tree / "pkg") else real)


@pytest.mark.parametrize(
    ("operation", "action"),
    [
        ("read", lambda path: path.read_bytes()),
        ("write", lambda path: path.write_text("")),
        ("create", lambda path: path.open("x")),
        ("create", lambda path: path.touch()),
        ("create", lambda path: path.mkdir()),
        ("delete", lambda path: path.unlink()),
        ("delete", shutil.rmtree),
        ("modify", lambda path: path.chmod(0)),
        ("modify", lambda path: path.rename(path)),
        ("stat", lambda path: path.is_file()),
        ("list", os.listdir),
    ],
)
def test_the_error_names_the_operation_and_the_path(tree, operation, action):
    way_out = "../data" if os.name == "nt" else "out"
    error = refusal(lambda: action(tree / "pkg" / way_out / "new"))
    assert error.operation is filesystem.FilesystemOperation(operation)
    assert error.path == tree / "data" / "new"


@pytest.mark.parametrize(
    ("name", "is_device"),
    [
        *((name, True) for name in ("NUL", "nul:", r"\\.\NUL", r"C:\logs\nul", "CON", "CONOUT$")),
        *((name, False) for name in ("annul", "nul.d/x", r"logs\con", "COM1")),
    ],
)
def test_windows_has_devices_that_other_systems_lack(monkeypatch, name, is_device):
    monkeypatch.setattr(RealOs, "windows", False)
    assert refusal(lambda: os.path.exists(name)) is not None
    monkeypatch.setattr(RealOs, "windows", True)
    assert (refusal(lambda: os.path.exists(name)) is None) == is_device


def test_wrapped_functions_keep_their_capabilities_and_signatures():
    import inspect

    assert os.stat in os.supports_follow_symlinks & os.supports_fd
    assert os.stat in os.supports_dir_fd or os.name == "nt"
    assert "follow_symlinks" in inspect.signature(os.stat).parameters


def test_templates_are_the_codes_where_tests_share_its_folder(project):
    for name in ("__init__.py", "views.py", "models.py", "templates/page.html", "order.json"):
        project.write(f"polls/{name}", "")
    project.write(
        "polls/test_views.py",
        """
        import pathlib, pytest

        @pytest.mark.small
        @pytest.mark.parametrize("name", ["templates/page.html", "order.json"])
        def test_it(name):
            (pathlib.Path(__file__).parent / name).read_text()
        """,
    )
    tests = project.report("--hermetic=strict").tests
    assert tests["test_it[templates/page.html]"]["outcome"] == "passed"
    assert tests["test_it[order.json]"]["outcome"] == "failed"
