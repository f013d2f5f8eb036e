"""The examples, alone and against themselves. COLLISION_ROUNDS=20 races both, 20 times."""

import os
import shutil
import tomllib

import pytest

from support.runs import ROOT
from workers.support import assert_unharmed

pytestmark = pytest.mark.medium

# Kills one worker of the run, once a test has written to both servers.
KILLER = """
import os, pytest, signal

@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    yield
    if not os.path.exists("killed"):
        open("killed", "x").close()
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
"""
EXAMPLES = [("service", 72, "-pno:django"), ("django-site", 9, "-pdjango")]
ROUNDS = int(os.environ.get("COLLISION_ROUNDS", "1"))


@pytest.fixture
def example(request, project):
    name, tests, plugin = request.param
    shutil.copytree(ROOT / "docs" / "examples" / name, project.path, dirs_exist_ok=True)
    return tests, ["-n2", plugin]


def test_the_manuals_settings_are_those_of_an_example():
    manual = (ROOT / "docs" / "workers.md").read_text().split("```")[1].removeprefix("toml")
    example = (ROOT / "docs" / "examples" / "service" / "pyproject.toml").read_text()
    shown, used = (tomllib.loads(each)["tool"]["pytest-hermetic"] for each in (manual, example))
    assert shown["workers"].items() <= used["workers"].items()


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=str, indirect=True)
def test_it_passes_on_throwaway_servers(project, example):
    tests, arguments = example
    project.runpytest_subprocess(*arguments).assert_outcomes(passed=tests)


@pytest.mark.slow
@pytest.mark.parametrize(
    "example", EXAMPLES if ROUNDS > 1 else EXAMPLES[:1], ids=str, indirect=True
)
@pytest.mark.parametrize("round_", range(ROUNDS))
def test_two_runs_at_once_leave_the_developers_data_alone(
    project, example, developer, databases, redis_server, monkeypatch, start, round_
):
    tests, arguments = example
    settings = project.path / "pyproject.toml"
    settings.write_text(settings.read_text().replace("\nprivate =", "\n# private ="))
    monkeypatch.setenv("REDIS_URL", f"{redis_server}/0")
    for client in databases[:2]:
        client.set("mine", "precious")
    project.makepyfile(killer=KILLER)
    kills = round_ % 3 == 0
    runs = start(*arguments), start(*arguments, *["-pkiller"] * kills)
    for run, killed in zip(runs, (False, kills), strict=True):
        output = run.finish()[1]
        assert f"= {'1 failed, ' * killed}{tests - killed} passed" in output, output
        assert ("crashed while running" in output) == killed
        assert "pytest-hermetic:" not in output
    assert_unharmed(developer)
    assert [client.keys() for client in databases] == [["mine"], ["mine"], *[[]] * 14]
    assert [client.get("mine") for client in databases[:2]] == ["precious"] * 2
