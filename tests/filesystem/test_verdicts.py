from pathlib import Path

import pytest

pytestmark = [pytest.mark.medium, pytest.mark.everywhere]


@pytest.mark.parametrize("mode", ["strict", "warn"])
@pytest.mark.windows
def test_every_case_gets_its_verdict(project, mode):
    cases = Path(__file__).with_name("cases.py")
    assert project.wrong_verdicts(cases, "filesystem", mode, plugins=["fakefs"]) == {}


@pytest.mark.repeats
@pytest.mark.parametrize("mode", ["strict", "warn"])
@pytest.mark.windows
def test_a_librarys_housekeeping_is_exempt_and_its_neighbours_are_not(project, mode):
    project.isolate_network()
    cases = Path(__file__).with_name("cases_libraries.py")
    assert project.wrong_verdicts(cases, "filesystem", mode) == {}


@pytest.mark.parametrize(("folder", "outcome"), [(".", "passed"), ("checks", "failed")])
def test_templates_beside_tests_are_code_only_at_the_top_of_a_project(project, folder, outcome):
    project.write("pytest.ini", "[pytest]")
    project.write(f"{folder}/templates/page.html", "")
    project.write(
        f"{folder}/test_pages.py",
        f"""
        import jinja2, pytest

        @pytest.mark.small
        def test_it():
            loader = jinja2.FileSystemLoader("{folder}/templates")
            jinja2.Environment(loader=loader).get_template("page.html")
        """,
    )
    assert project.report("--hermetic=strict").tests["test_it"]["outcome"] == outcome


def test_a_finalizer_may_change_sys_modules_while_a_call_is_judged(project):
    project.write(
        "test_a.py",
        """
        import gc, pathlib, sys, pytest
        sys.modules.update(dict.fromkeys(f"made.{n}" for n in range(9000)))
        def finalizer(phase, _):
            if phase == "start": sys.modules[f"made.later{len(sys.modules)}"] = None
        @pytest.mark.small
        def test_it():
            gc.callbacks.append(finalizer)
            pathlib.Path(__file__).parent.resolve()
            gc.callbacks.remove(finalizer)
        """,
    )
    project.run("--hermetic=strict").assert_outcomes(passed=1)
