import json
from pathlib import Path

import pytest

import pytest_hermetic_workers as workers
from pytest_hermetic_workers import _plugin
from pytest_hermetic_workers._worker import identity
from workers.support import write_tests


def names():
    return (
        workers.get_worker_id(),
        workers.get_worker_num(),
        workers.get_worker_port_offset(),
        workers.get_worker_postgres_schema(),
        workers.get_worker_redis_db(),
    )


@pytest.fixture
def nothing_reserved(monkeypatch):
    """An earlier test may have given this very worker a schema, which the helpers would name."""
    monkeypatch.setattr(_plugin, "reservers", [])
    for kind in ("postgres", "redis"):
        monkeypatch.delenv(identity.inherited_name(kind), raising=False)


@pytest.mark.small
def test_without_xdist_the_process_is_the_first_worker(monkeypatch, nothing_reserved):
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)
    assert names() == ("gw0", 0, 0, "test_worker_gw0", 1)


@pytest.mark.small
@pytest.mark.parametrize(
    "expected",
    [("gw12", 12, 1200, "test_worker_gw12", 13), ("Big-Box", 0, 0, "test_worker_big_box", 1)],
)
def test_names_follow_from_the_worker(monkeypatch, nothing_reserved, expected):
    monkeypatch.setenv("PYTEST_XDIST_WORKER", expected[0])
    assert names() == expected


@pytest.mark.medium
def test_helpers_work_while_conftest_is_imported(project):
    project.makeconftest("""
        import json, os, pathlib
        from pytest_hermetic_workers import *

        if "PYTEST_XDIST_WORKER" in os.environ:
            (worker_tmp_path() / "file").touch(exist_ok=False)
            facts = [get_worker_redis_db(), str(worker_tmp_path())]
            pathlib.Path(f"{get_worker_id()}.json").write_text(json.dumps(facts))
    """)
    project.makepyfile("def test_nothing(): pass")
    project.runpytest_subprocess("-n2").assert_outcomes(passed=1)
    for number in range(2):
        database, directory = json.loads(Path(f"gw{number}.json").read_text())
        assert database == number + 1
        assert f"-gw{number}-" in directory
        assert not Path(directory).exists()


@pytest.mark.medium
def test_the_next_run_removes_the_directory_of_a_killed_run_only(project, start):
    write_tests(
        project,
        """
        from pytest_hermetic_workers import worker_tmp_path

        def test_holds(): hold(str(worker_tmp_path()))
        def test_other(): assert not list(worker_tmp_path().iterdir())
        """,
    )
    run = start("-k", "holds")
    directory = Path(run.holding())
    (directory / "file").touch()
    project.runpytest_subprocess("-k", "other").assert_outcomes(passed=1)
    assert (directory / "file").exists()
    run.kill()
    project.runpytest_subprocess("-k", "other").assert_outcomes(passed=1)
    assert not directory.exists()


@pytest.mark.medium
def test_what_loads_late_is_found_on_a_fake_disk(project):
    project.makepyfile("""
        import os, pytest, pytest_hermetic_workers
        pytestmark = pytest.mark.small

        def test_helper(fs_module): assert pytest_hermetic_workers.get_worker_id()
        def test_leak(fs_module): os.environ["LEFT"] = "1"
    """)
    result = project.runpytest_subprocess("--hermetic=strict", "-p", "pyfakefs.pytest_plugin")
    result.assert_outcomes(passed=2, errors=1)
    result.stdout.fnmatch_lines(["*left os.environ[[]'LEFT'] set*", "*monkeypatch.setenv or*"])
