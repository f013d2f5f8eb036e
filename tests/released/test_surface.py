"""What was released keeps working. The files beside this one were made by the release itself."""

import json
import shutil
from pathlib import Path

import jsonschema
import pytest

from pytest_hermetic._report.document import Report
from support.runs import ROOT

pytestmark = [pytest.mark.medium, pytest.mark.everywhere]

HERE = Path(__file__).parent
REPORT = json.loads((HERE / "report-1.json").read_text())
RELEASED = json.loads((HERE / "surface.json").read_text())


def still_takes(old, new):
    """Whether every call that fitted the old parameters fits the new ones, and means the same."""
    if old is None:
        return True
    if new is None:
        return False
    in_order = [
        [each for each in given if each[1].startswith("POSITIONAL")] for given in (old, new)
    ]
    defaults = {name: default for name, _, default in new}
    old_names = {name for name, _, _ in old}
    return (
        [each[:2] for each in in_order[0]] == [each[:2] for each in in_order[1]][: len(in_order[0])]
        and all(name in defaults and default in (None, defaults[name]) for name, _, default in old)
        and all(
            name in old_names or default is not None or kind.startswith("VAR")
            for name, kind, default in new
        )
    )


@pytest.mark.small
@pytest.mark.parametrize(
    ("new", "fits"),
    [
        ("a b=1 c=2", True),
        ("a=0 b=1", True),
        ("b=1 a", False),
        ("a b=2", False),
        ("a b=1 c", False),
    ],
)
def test_the_comparison_knows_a_break(new, fits):
    def parsed(text):
        pairs = (word.partition("=") for word in text.split())
        return [[name, "POSITIONAL_OR_KEYWORD", default or None] for name, _, default in pairs]

    assert still_takes(parsed("a b=1"), parsed(new)) == fits


def test_every_released_name_signature_flag_key_and_fixture_is_still_there(project, monkeypatch):
    monkeypatch.setenv("PYTEST_ADDOPTS", "-p hermetic")
    result = project.pytester.runpython(HERE / "describe.py")
    assert result.ret == 0
    now = json.loads(result.stdout.str())
    assert RELEASED.keys() - now.keys() == set()
    assert [name for name, old in RELEASED.items() if not still_takes(old, now[name])] == []


@pytest.mark.small
@pytest.mark.parametrize("kind", ["extra", "fixture", "flag", "hook", "ini key", "setting"])
def test_the_stored_surface_has_every_kind_of_name(kind):
    assert any(name.startswith(f"{kind} ") for name in RELEASED)


def test_a_crash_while_describing_the_surface_is_a_failure(project, monkeypatch):
    project.write("crash.py", "def pytest_collection_finish(): raise KeyError('gone')")
    monkeypatch.setenv("PYTEST_ADDOPTS", "-p hermetic -p crash")
    result = project.pytester.runpython(HERE / "describe.py")
    assert (result.ret, result.outlines) == (1, [])
    result.stderr.fnmatch_lines(["*KeyError: 'gone'"])


def test_a_stored_report_opens_whole():
    assert Report.model_validate(REPORT).model_dump(mode="json", exclude_unset=True) == REPORT
    jsonschema.validate(REPORT, json.loads((ROOT / "docs" / "report.schema.json").read_text()))


def keys(value, path=""):
    if isinstance(value, list):
        return {key for each in value for key in keys(each, path)}
    if isinstance(value, dict):
        return {key for name, each in value.items() for key in keys(each, f"{path}.{name}")}
    return {path}


def test_a_new_report_has_every_key_of_the_stored_one(project):
    shutil.copytree(ROOT / "docs" / "examples" / "shop", project.path, dirs_exist_ok=True)
    assert keys(REPORT) - keys(project.report("--hermetic-suggest").json) == set()


def test_stored_settings_mean_what_they_meant(project):
    shutil.copy(HERE / "settings.toml", project.path / "pyproject.toml")
    project.write("test_a.py", "import pytest\n@pytest.mark.small\ndef test_it(): pass")
    result = project.report()
    result.stdout.fnmatch_lines(
        ["hermetic: strict; blockers: filesystem (warn), network (warn), process (warn), sleep, *"]
    )
    assert result.json["summary"]["pyramid"]["targets"] == {"small": 70, "medium": 20, "large": 10}
