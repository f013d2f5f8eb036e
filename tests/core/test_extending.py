import os
import re

import pytest

from support.runs import PATIENT, ROOT, outcomes, resources

pytestmark = pytest.mark.medium

THREADS = (ROOT / "docs/examples/thread-blocker/hermetic_threads.py").read_text()
STARTS_A_THREAD = """
    import threading, pytest
    @pytest.mark.small
    @pytest.mark.parametrize("name", ["worker", "metrics"])
    def test_it(name): threading.Thread(name=name).start()
"""
PACKAGES = ("network", "filesystem", "process", "database", "sleep")


@pytest.fixture
def install(project, monkeypatch):
    """Put a distribution on the import path of the runs."""
    monkeypatch.setenv("PYTHONPATH", str(project.path / "lib"), prepend=os.pathsep)

    def install(name, source, *, group="pytest_hermetic", key=None, needs="pytest-hermetic"):
        info = f"lib/{name}-2.0.dist-info"
        project.write(f"lib/{name}.py", source)
        project.write(
            f"{info}/METADATA",
            f"Metadata-Version: 2.1\nName: {name}\nVersion: 2.0\nRequires-Dist: {needs}\n",
        )
        project.write(f"{info}/entry_points.txt", f"[{group}]\n{key or name} = {name}")

    return install


@pytest.mark.parametrize("home", ["package", "conftest.py"])
def test_a_third_party_blocker_appears_everywhere(project, install, home):
    install("threads", THREADS) if home == "package" else project.write(home, THREADS)
    project.write("pyproject.toml", '[tool.pytest-hermetic.thread]\nAllowed-Names = "a, metrics"')
    project.write("test_a.py", STARTS_A_THREAD)
    result = project.report("--hermetic=strict")
    assert outcomes(result) == {"test_it[worker]": "failed", "test_it[metrics]": "passed"}
    assert resources(result.tests["test_it[worker]"]) == ["thread"]
    result.stdout.fnmatch_lines(["hermetic: strict*thread*", "  thread *1 violation*"])
    assert (
        project.report("--hermetic-suggest").tests["test_it[worker]"]["suggested_size"] == "medium"
    )


def test_a_conftest_found_during_collection_can_add_a_blocker(project):
    project.write("deep/down/conftest.py", THREADS)
    project.write("deep/down/test_a.py", STARTS_A_THREAD)
    project.run("--hermetic=strict").assert_outcomes(failed=2)


def test_the_example_blocker_is_short():
    assert len(THREADS.splitlines()) < 60


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("import no_such_module", {}, "acme 2.0: ModuleNotFoundError"),
        ("", {}, "acme 2.0*no pytest_hermetic_blockers"),
        ("def pytest_hermetic_blockers(): return [int]", {}, "acme 2.0*not a subclass"),
        (
            THREADS.replace('"thread"', '"sleep"'),
            {},
            "two blockers named 'sleep'*acme 2.0*pytest-hermetic-sleep",
        ),
        (THREADS, {"key": "sleep"}, "two blockers named 'sleep'*acme 2.0"),
        (THREADS, {"needs": "Pytest_Hermetic>=9"}, "acme 2.0 was built for pytest-hermetic>=9"),
    ],
    ids=["import", "no hook", "no blocker", "same name", "same entry point", "version"],
)
def test_a_bad_package_is_named(project, install, source, options, message):
    install("acme", source, **options)
    result = project.run()
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines([f"ERROR: *{message}*"])


@pytest.mark.parametrize(("mode", "outcome"), [("warn", "passed"), ("strict", "failed")])
def test_a_blocker_that_raises_by_mistake_is_named(project, mode, outcome):
    project.write("conftest.py", THREADS.replace("thread.name", "thread.nmae"))
    project.write("test_a.py", STARTS_A_THREAD)
    result = project.report(f"--hermetic={mode}")
    assert set(outcomes(result).values()) == {outcome}
    result.stdout.fnmatch_lines(
        ["The thread blocker (conftest.ThreadBlocker) raised AttributeError*"]
    )


def test_a_driver_whose_internals_have_moved_loses_its_probe_with_a_notice(project):
    project.write("pymysql/__init__.py", "")
    project.write("pymysql/connections.py", "class Connection:\n    def connect(self): pass")
    project.write(
        "test_a.py",
        """
        import pytest
        from pymysql.connections import Connection
        pytestmark = pytest.mark.small
        def test_other_probes_remain(): Connection().connect()
        def test_unrelated(): pass
        """,
    )
    result = project.run("--hermetic=strict")
    result.assert_outcomes(passed=1, failed=1)
    result.stdout.fnmatch_lines(["*Connection._execute_command cannot be watched*"])


def test_a_library_that_has_lost_many_targets_gets_one_accurate_notice(project):
    project.write("redis/__init__.py", "from redis import connection")
    project.write("redis/connection.py", "class ConnectionPool:\n    def __init__(self): pass")
    project.write("test_a.py", "import redis\ndef test_it(): pass")
    (notice,) = project.report().json["summary"]["notices"]
    assert "cannot be watched in this version of redis, and neither can" in notice
    assert notice.endswith("redis.connection has no AbstractConnection.")


@pytest.mark.parametrize(
    ("answer", "message"),
    [("{'filesytem': []}", "Did you mean 'filesystem'"), ("{'sleep': [1]}", "1 is not a probe")],
)
def test_wrong_extra_probes_are_named(project, answer, message):
    project.write("conftest.py", f"def pytest_hermetic_probes(): return {answer}")
    assert message in project.run().stderr.str()


def test_a_project_can_add_remedies(project):
    project.write(
        "conftest.py",
        THREADS + "def pytest_hermetic_remedies(error): return [f'Fake {error.name}.']",
    )
    project.write("test_a.py", STARTS_A_THREAD)
    project.run("--hermetic=strict").stdout.fnmatch_lines(
        ["*2. Fake worker.", "*3. Mark the test*"]
    )


def without(*names):
    return [word for name in names for word in ("-p", f"no:hermetic_{name}")]


@pytest.mark.parametrize("package", PACKAGES)
def test_one_package_guards_its_resource_and_no_other(project, package):
    others = {*PACKAGES, "workers"} - {package}
    shop = ROOT / "docs/examples/shop"
    result = project.report(shop, "--hermetic=strict", PATIENT, *without(*others))
    assert result.json["summary"]["violations"] == {package: 1}
    result.assert_outcomes(passed=9, failed=1)


def test_enforcement_without_a_blocker_says_what_to_install(project):
    result = project.run("--hermetic=strict", "-q", *without(*PACKAGES, "workers"))
    result.stdout.fnmatch_lines(["No blocker is installed*database, filesystem, network*"])


def test_with_pytest_test_categories_installed_one_line_says_which_to_remove(
    project, install, monkeypatch
):
    # Like the real one, it owns the flag and the ini key.
    rival = """
        def pytest_addoption(parser):
            parser.addoption("--test-categories-enforcement")
            parser.addini("test_categories_enforcement", "", default="")
    """
    install("rival", rival, group="pytest11", key="test_categories")
    project.write(
        "test_a.py", "import pytest, time\n@pytest.mark.small\ndef test_it(): time.sleep(1)"
    )
    result = project.run("--test-categories-enforcement=strict", plugins=["test_categories"])
    result.assert_outcomes(failed=1)
    assert len(re.findall("uninstall pytest-test-categories", result.stdout.str())) == 1


FILTERED = """
    from pytest_hermetic import Action, AuditProbe, Blocker, TestSize
    class Ping(Action):
        def __str__(self): return "ping"
    class PingBlocker(Blocker):
        name, guarded_sizes = __name__, (TestSize.MEDIUM,)
        probes = (AuditProbe("ping", lambda to: Ping() if to == __name__ else None),)
        def child_filter(self, size): return f"{__name__}.filter"
    def pytest_hermetic_blockers(): return [PingBlocker]
"""


def test_two_blockers_filters_for_one_event_both_hold(project, install):
    for name in ("north", "south"):
        install(name, "")
        (project.path / f"lib/{name}.py").unlink()
        project.write(f"lib/{name}/__init__.py", FILTERED)
        project.write(
            f"lib/{name}/filter.py", f"NEEDS_GUARD = {{'ping': lambda to: to == '{name}'}}"
        )
    project.write(
        "test_a.py",
        """
        import subprocess, sys, pytest
        @pytest.mark.medium
        @pytest.mark.parametrize("to", ["north", "south"])
        def test_it(to):
            subprocess.run([sys.executable, "-c", f"import sys; sys.audit('ping', '{to}')"])
        """,
    )
    tests = project.report().tests.values()
    assert [resources(test) for test in tests] == [["north"], ["south"]]
