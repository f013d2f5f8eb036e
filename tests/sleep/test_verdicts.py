from pathlib import Path

import pytest

pytestmark = [pytest.mark.medium, pytest.mark.everywhere]


@pytest.mark.parametrize("mode", ["strict", "warn"])
@pytest.mark.windows
def test_every_case_gets_its_verdict(project, mode):
    cases = Path(__file__).with_name("cases.py")
    assert project.wrong_verdicts(cases, "sleep", mode) == {}


def test_a_librarys_own_daemon_thread_may_sleep_and_no_other(project):
    project.write(
        "site-packages/monitor.py",
        """
        import threading, time
        def wait(): time.sleep(0.001)
        def watch(job=wait, daemon=True):
            thread = threading.Thread(target=job, daemon=daemon)
            thread.start()
            thread.join()
        """,
    )
    project.write(
        "test_a.py",
        """
        import functools, multiprocessing.pool, time, monitor, pytest
        pytestmark = pytest.mark.small
        def test_librarys_own(): monitor.watch()
        def test_no_daemon(): monitor.watch(daemon=False)
        def test_users_code(): monitor.watch(lambda: monitor.wait())
        def test_no_library(): monitor.watch(functools.partial(time.sleep, 0.001))
        def test_a_job():
            with multiprocessing.pool.ThreadPool(1) as pool: pool.apply(monitor.wait)
        """,
    )
    project.write("pytest.ini", "[pytest]\npythonpath = site-packages")
    result = project.report()
    innocent = [name for name, test in result.tests.items() if not test["violations"]]
    assert (innocent, len(result.tests)) == (["test_librarys_own"], 5)
