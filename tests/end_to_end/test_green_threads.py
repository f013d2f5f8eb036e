import os

import pytest

from support.runs import ROOT, resources

pytestmark = pytest.mark.large

PATCH = {
    "gevent": "from gevent import monkey; monkey.patch_all()",
    "eventlet": "import eventlet; eventlet.monkey_patch()",
}


@pytest.mark.repeats
@pytest.mark.parametrize(
    ("when", "mode"),
    [
        ("never", "strict"),
        ("in_conftest", "strict"),
        ("before_pytest", "strict"),
        ("in_conftest", "warn"),
    ],
)
@pytest.mark.parametrize("library", PATCH)
def test_every_case_gets_its_verdict(project, monkeypatch, library, when, mode):
    project.isolate_network()
    project.add_cases(ROOT / "tests" / "network" / "cases_green.py")
    monkeypatch.setenv("CASES_GREEN", library)
    monkeypatch.setenv("CASES_PATCHED", "" if when == "never" else "1")
    if os.name == "nt":  # Its own resolver needs name servers in the registry, and Wine has none.
        monkeypatch.setenv("EVENTLET_NO_GREENDNS", "yes")
    if when == "in_conftest":
        conftest = (project.path / "conftest.py").read_text()
        project.write("conftest.py", f"{PATCH[library]}\n{conftest}")
    elif when == "before_pytest":
        site = project.write("site/sitecustomize.py", PATCH[library]).parent
        monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)

    result = project.report(f"--hermetic={mode}", "--tb=short", "tests")

    assert len(result.tests) > 50
    wrong = {}
    for name, test in result.tests.items():
        resource, caught, _ = name.removeprefix("test_").partition("_caught")
        outcome = "failed" if caught and mode == "strict" else "passed"
        if (resources(test), test["outcome"]) != ([resource] if caught else [], outcome):
            wrong[name] = test["outcome"], [each["detail"] for each in test["violations"]]
    assert wrong == {}
    assert result.json["summary"]["notices"] == []


@pytest.mark.repeats
@pytest.mark.parametrize("library", PATCH)
@pytest.mark.parametrize("when", ["in_conftest", "before_pytest"])
def test_the_library_keeps_its_patches_when_ours_come_off(project, library, when):
    project.isolate_network()
    project.write("conftest.py", PATCH[library] if when == "in_conftest" else "")
    project.write("test_one.py", "import pytest\n@pytest.mark.small\ndef test_one(): pass")
    script = project.write(
        "twice.py",
        f"""
        {PATCH[library] if when == "before_pytest" else ""}
        import inspect, socket, time, pytest
        for _ in range(2):
            assert pytest.main(["-p", "hermetic", "--hermetic=strict"]) == 0
        import {library} as green
        assert inspect.unwrap(time.sleep).__module__.startswith("{library}")
        assert socket.socket.__module__.startswith("{library}")
        assert not hasattr(socket.socket.connect, "__wrapped__")
        greenlet = green.spawn(time.sleep, 0.001)
        assert "_hermetic_work" not in greenlet.__dict__
        time.sleep(0.01)
        assert greenlet.dead
        """,
    )
    assert project.run_python(script.read_text()).ret == 0
