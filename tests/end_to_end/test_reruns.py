"""Every attempt at a test counts, however a plugin makes it."""

import pytest

from support.runs import outcomes, resources

pytestmark = pytest.mark.medium

# pytest-retry's way. It can't be installed beside pytest-rerunfailures, whose marker it takes.
RETRY = """
    import pytest

    class Retry:
        @pytest.hookimpl(wrapper=True, tryfirst=True)
        def pytest_runtest_makereport(self, item, call):
            report, hooks = (yield), item.ihook
            while report.failed and call.when == "call":
                hooks.pytest_runtest_teardown(item=item, nextitem=item.parent)
                report.outcome = "retried"
                hooks.pytest_runtest_logreport(report=report)
                item._initrequest()
                hooks.pytest_runtest_setup(item=item)
                again = pytest.CallInfo.from_call(
                    lambda: hooks.pytest_runtest_call(item=item), "call"
                )
                report.outcome = "failed" if again.excinfo else "passed"
                report.longrepr = again.excinfo and str(again.excinfo.value)
            return report
"""
WAYS = {
    "rerunfailures": "",
    "within the guard's hook": "pytest_runtest_makereport = Retry().pytest_runtest_makereport",
    "around it": "def pytest_sessionstart(session): session.config.pluginmanager.register(Retry())",
}


@pytest.fixture(params=WAYS)
def reruns(request, project):
    """The options for it."""
    project.write("retry.py", f"{RETRY}    {WAYS[request.param]}")
    return ["-pretry"] if WAYS[request.param] else ["-prerunfailures", "--reruns=2"]


def test_a_rerun_is_no_way_out(project, reruns):
    project.write(
        "test_a.py",
        """
        import time, pytest
        pytestmark = pytest.mark.small
        first, second = iter([0.001, 0, 0]), iter(["an error", 0.001, 0])
        attempts = iter([False, True])
        def test_caught(): time.sleep(next(first))
        def test_caught_later(): time.sleep(next(second) + 0)
        def test_innocent(): assert next(attempts)
        """,
    )
    result = project.report("--hermetic=strict", *reruns)
    assert [name for name, it in outcomes(result).items() if it == "passed"] == ["test_innocent"]
    assert {name: resources(test) for name, test in result.tests.items()} == {
        "test_caught": ["sleep"],
        "test_caught_later": ["sleep"],
        "test_innocent": [],
    }


def test_what_a_failed_attempt_does_is_sized_and_so_is_the_cache_that_it_fills(project, reruns):
    project.write(
        "test_a.py",
        """
        import functools, os
        source = functools.cache(lambda: os.stat(__file__))
        attempts = iter([False, True, True])
        def test_flaky(): assert source() and next(attempts)
        def test_later(): assert source()
        def test_sum(): pass
        """,
    )
    result = project.report("--hermetic-suggest", *reruns)
    sizes = {name: test["suggested_size"] for name, test in result.tests.items()}
    assert sizes == {"test_flaky": "medium", "test_later": "medium", "test_sum": "small"}
    assert set(outcomes(result).values()) == {"passed"}
