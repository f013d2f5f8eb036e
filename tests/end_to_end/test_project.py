"""The packaging and the manual agree with the code."""

import importlib
import re
import shutil
import tomllib

import pytest

import pytest_hermetic
from support.runs import PATIENT, ROOT

pytestmark = pytest.mark.medium

PACKAGES = sorted(path.parent.name for path in ROOT.glob("packages/*/pyproject.toml"))


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text())


@pytest.mark.parametrize("package", PACKAGES)
def test_the_versions_move_together(package):
    text = (ROOT / "packages" / package / "pyproject.toml").read_text()
    pins = re.findall(r'"pytest-hermetic[\w-]*==(.*?)"', text)
    assert pins
    assert {tomllib.loads(text)["project"]["version"], *pins} == {pytest_hermetic.__version__}


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_can_be_imported_and_has_a_docstring(package):
    module = importlib.import_module(f"pytest_hermetic_{package}".removesuffix("_core"))
    assert all(getattr(module, name).__doc__ for name in module.__all__)


@pytest.mark.windows
def test_the_readmes_demo(project):
    shutil.copytree(ROOT / "docs/examples/shop", project.path, dirs_exist_ok=True)
    result = project.report("--hermetic-suggest", "--hermetic-html=report.html", PATIENT)
    sizes = [test["suggested_size"] for test in result.tests.values()]
    assert sorted(sizes) == ["medium"] * 5 + ["small"] * 5
    assert "test_convert" in (project.path / "report.html").read_text(encoding="utf-8")
    result = project.run("--hermetic=strict", "-n2", PATIENT, plugins=["xdist"])
    result.assert_outcomes(passed=5, failed=5)


def test_apply_sizes_the_shop(project):
    shutil.copytree(ROOT / "docs/examples/shop", project.path, dirs_exist_ok=True)
    tests = project.path / "tests/test_shop.py"
    tests.write_text(tests.read_text().replace("pytestmark = pytest.mark.small\n", ""))
    for flag in ("--hermetic-apply", "--hermetic=strict", "--hermetic-suggest", "--hermetic-diff"):
        project.run(flag).assert_outcomes(passed=10)
    sizes = project.report().json["summary"]["sizes"]
    assert (sizes["small"], sizes["medium"], sizes["unsized"]) == (5, 5, 0)


@pytest.mark.parametrize(
    "page", ["adoption", "ci", "django", "mend", "network", "outside", "settings"]
)
def test_the_manuals_settings_are_valid(project, page):
    assert blocks(f"{page}.md", "toml")
    for text in blocks(f"{page}.md", "toml"):
        project.write("pyproject.toml", text)
        assert project.run().ret == pytest.ExitCode.NO_TESTS_COLLECTED


def test_the_manuals_script_runs(project):
    script = project.write("script.py", blocks("blocker-parts.md", "python")[-1])
    assert project.pytester.runpython(script).ret == 0


def test_the_manuals_report_fits_the_model():
    from pytest_hermetic._report.document import Report

    assert Report.model_validate_json(blocks("report.md", "json")[0]).format == 1
