"""Each worker's tests, time, peak memory and resources, for ``-v`` and the JSON report."""

import sys
from collections.abc import Generator
from typing import Any

import pytest

from pytest_hermetic_workers._worker.identity import number_of
from pytest_hermetic_workers._worker.state import state_of

_ATTRIBUTE = "hermetic_worker"


class Usage:
    """Every test report carries the figures, so a worker that is killed still has its row."""

    def __init__(self, config: pytest.Config) -> None:
        self._worker = state_of(config)
        self._rows: dict[str, dict[str, Any]] = {}
        self._tests: dict[str, set[str]] = {}

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        setattr(report, _ATTRIBUTE, (self._worker.id, _peak_memory(), dict(self._worker.held)))
        return report

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if not getattr(report, _ATTRIBUTE, None):
            return
        worker, memory, resources = getattr(report, _ATTRIBUTE)
        tests = self._tests.setdefault(worker, set())
        tests.add(report.nodeid)
        duration = self._rows[worker]["duration"] if worker in self._rows else 0.0
        self._rows[worker] = {
            "id": worker,
            "tests": len(tests),
            "duration": duration + report.duration,
            "peak_memory_bytes": memory,
            "resources": resources,
        }

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._worker.config.getoption("verbose", 0) <= 0 or not self._rows:
            return
        terminalreporter.section("hermetic workers")
        terminalreporter.line("worker   tests      time   peak memory  resources")
        for row in self.rows():
            terminalreporter.line(
                f"{row['id']:<8}{row['tests']:>6}{row['duration']:>8.2f} s"
                f"{row['peak_memory_bytes'] / 2**20:>10.0f} MiB  {_list(row['resources']) or '-'}"
            )

    def rows(self) -> list[dict[str, Any]]:
        return sorted(self._rows.values(), key=lambda row: (number_of(row["id"]), row["id"]))


def _list(resources: dict[str, Any]) -> str:
    return " ".join(
        f"{name}=({_list(value)})" if isinstance(value, dict) else f"{name}={value}"
        for name, value in resources.items()
    )


if sys.platform == "win32":
    import psutil

    def _peak_memory() -> int:
        return int(psutil.Process().memory_info().peak_wset)

else:
    from resource import RUSAGE_SELF, getrusage

    def _peak_memory() -> int:
        return getrusage(RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
