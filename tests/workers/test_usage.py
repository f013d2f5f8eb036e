import json
from pathlib import Path

import pytest

from workers.support import write_tests

pytestmark = pytest.mark.medium

SUITE = """
    def test_servers(worker_postgres_url, worker_redis_url): pass
    def test_ports(worker_ports, worker_free_port): worker_ports(web=8000), worker_free_port()
    def test_memory(): assert b"x" * 200 * 2**20
"""


def report():
    return json.loads(Path("report.json").read_text())["workers"]


def test_the_report_has_a_row_for_each_worker(project, postgres, databases):
    write_tests(project, SUITE)
    result = project.runpytest_subprocess("-n2", "--dist=each", "--hermetic-report=report.json")
    result.stdout.no_fnmatch_line("*hermetic workers*")
    assert [(row["id"], row["tests"]) for row in report()] == [("gw0", 3), ("gw1", 3)]
    second = report()[1]
    assert second["duration"] > 0
    assert 200 * 2**20 < second["peak_memory_bytes"] < 20 * 2**30
    assert second["resources"] == {
        "postgres_schema": "test_worker_gw1",
        "redis_db": 2,
        "ports": {"web": 8100},
        "free_ports": 1,
    }


def test_verbose_runs_show_the_table_without_xdist_too(project, postgres, databases, monkeypatch):
    monkeypatch.setenv("PYTEST_ADDOPTS", "-p hermetic")
    write_tests(project, SUITE)
    project.runpytest_subprocess("-v").stdout.fnmatch_lines(
        [
            "*hermetic workers*",
            "worker*tests*time*peak memory*resources",
            "gw0 * 3 * s * MiB  postgres_schema=test_worker_gw0 redis_db=1 ports=(web=8000) *",
        ]
    )


def test_a_killed_worker_keeps_its_row(project, databases):
    write_tests(project, "def test_dies(worker_redis_url): die()")
    project.runpytest_subprocess("-n1", "--hermetic-report=report.json")
    assert [(row["id"], row["resources"]) for row in report()] == [("gw0", {"redis_db": 1})]


def test_a_run_that_uses_no_fixture_loads_none_of_the_machinery(project):
    project.makepyfile("""
        import sys

        def test_modules():
            heavy = ["psutil", "filelock", "psycopg", "redis"]
            heavy.append("pytest_hermetic_workers._worker.usage")
            assert not set(heavy) & set(sys.modules)
    """)
    project.runpytest_subprocess().assert_outcomes(passed=1)
