import textwrap

import pytest

from support.runs import outcomes, resources

pytestmark = pytest.mark.medium

HEAD = """
import pytest
from conftest import timer
pytestmark = pytest.mark.small
"""


@pytest.fixture
def timed(project):
    """A project whose tests take just as long as they say."""
    project.write(
        "conftest.py",
        """
        from pytest_hermetic import FakeTimer
        timer = FakeTimer()
        def pytest_hermetic_timer(): return timer
        """,
    )
    return lambda text: project.write("test_a.py", HEAD + textwrap.dedent(text))


@pytest.mark.parametrize(("mode", "slow"), [("strict", "failed"), ("warn", "passed")])
def test_an_overrun_follows_the_mode(project, timed, mode, slow):
    timed(
        """
        @pytest.mark.parametrize(("limit", "extra"), [
            pytest.param(limit, extra, marks=getattr(pytest.mark, size), id=f"{size}+{extra}")
            for size, limit in dict(small=1, medium=300, large=900, xlarge=900).items()
            for extra in (0, 1)
        ])
        def test_it(limit, extra): timer.advance(limit + extra)
        """
    )
    result = project.report(f"--hermetic={mode}")
    for name, test in result.tests.items():
        assert (test["outcome"], resources(test)) == (
            (slow, ["time"]) if "+1" in name else ("passed", [])
        )
    assert ("TimingViolationError: a small test took 2.000 s" in result.stdout.str()) is (
        mode == "strict"
    )


def test_a_marker_can_tighten_the_projects_limit_but_not_loosen_it(project, timed):
    project.write("pyproject.toml", "[tool.pytest-hermetic]\ntime_limits = { small = 5 }")
    timed(
        """
        def test_within(): timer.advance(4)
        @pytest.mark.small(timeout=0.1)
        def test_tighter(): timer.advance(0.2)
        @pytest.mark.small(timeout=60)
        def test_looser(): timer.advance(6)
        """
    )
    result = project.report("--hermetic=strict")
    assert outcomes(result) == {
        "test_within": "passed",
        "test_tighter": "failed",
        "test_looser": "failed",
    }
    result.stdout.fnmatch_lines(["A timeout cannot loosen the small limit of 5 s*test_looser*"])


@pytest.mark.everywhere
def test_own_fixtures_count_but_wider_ones_and_imports_do_not(project, timed):
    project.write(
        "slow.py", "from conftest import timer\ntimer.advance(9)\nimport colorsys\ntimer.advance(9)"
    )
    timed(
        """
        @pytest.fixture
        def own():
            yield timer.advance(0.6)
            timer.advance(0.6)

        @pytest.fixture(scope="module")
        def wide():
            yield timer.advance(9)
            timer.advance(9)

        def test_own(own): pass
        def test_import(): import slow
        def test_after_a_failed_import():
            with pytest.raises(ImportError) as kept:
                import no_such_module
            timer.advance(2)
        def test_wide(wide): pass
        """
    )
    assert outcomes(project.report("--hermetic=strict")) == {
        "test_own": "error",
        "test_import": "passed",
        "test_after_a_failed_import": "failed",
        "test_wide": "passed",
    }


def test_imports_in_the_tests_other_threads_do_not_count_and_a_strangers_do(project, timed):
    for name in ("in_thread", "in_pool", "then_slow", "strangers"):
        project.write(f"{name}.py", "from conftest import timer\ntimer.advance(9)\nimport colorsys")
    project.write("early.py", "from test_a import *\nbegan.set(); timer.advance(9); late.wait()")
    project.write("later.py", "from test_a import *\nlate.set(); ended.wait(); timer.advance(9)")
    timed(
        """
        from concurrent.futures import ThreadPoolExecutor
        from threading import Event, Thread
        began, late, ended, go = Event(), Event(), Event(), Event()
        stranger = Thread(target=lambda: go.wait() and __import__("strangers"))
        stranger.start()

        def importing(name):
            (thread := Thread(target=__import__, args=[name])).start()
            return thread

        def test_thread(): importing("in_thread").join()
        def test_pool():
            with ThreadPoolExecutor() as pool: pool.submit(__import__, "in_pool").result()
        def test_overlapping():
            first = importing("early"); began.wait()
            second = importing("later"); first.join(); ended.set(); second.join()
        def test_own_time_is_kept():
            timer.advance(0.6); importing("then_slow").join(); timer.advance(0.6)
        def test_stranger(): go.set(); stranger.join()
        """
    )
    assert outcomes(project.report("--hermetic=strict")) == {
        "test_thread": "passed",
        "test_pool": "passed",
        "test_overlapping": "passed",
        "test_own_time_is_kept": "failed",
        "test_stranger": "failed",
    }


def test_time_at_a_debuggers_prompt_does_not_count(project, timed):
    timed("def test_it():\n    breakpoint()\n    assert timer.now() == 9")
    result = project.report("--hermetic=strict", stdin=b"timer.advance(9)\nlist\ncontinue\n")
    assert outcomes(result) == {"test_it": "passed"}


def test_frozen_clocks_neither_cause_nor_hide_an_overrun(project):
    project.write(
        "test_a.py",
        """
        import time, freezegun, pytest, time_machine

        @pytest.fixture
        def frozen():
            with freezegun.freeze_time("2020-01-01") as clock:
                yield clock

        @pytest.mark.medium
        def test_freezegun(frozen): frozen.tick(3600)

        @pytest.mark.medium
        def test_time_machine():
            with time_machine.travel(0) as clock:
                clock.shift(3600)

        @pytest.mark.medium(timeout=0.001)
        def test_really_slow(frozen): time.sleep(0.01)
        """,
    )
    assert outcomes(project.report("--hermetic=strict")) == {
        "test_freezegun": "passed",
        "test_time_machine": "passed",
        "test_really_slow": "failed",
    }


def test_the_guards_own_work_does_not_count(project, timed):
    timed(
        """
        import os
        class SlowToRead:
            def __fspath__(self):
                timer.advance(next(costs))
                return os.devnull
        costs = iter([9, 0])  # the guard reads the path first
        def test_it(): os.stat(SlowToRead())
        """
    )
    assert outcomes(project.report("--hermetic=strict")) == {"test_it": "passed"}


def test_a_suggestion_leaves_headroom(project, timed):
    timed("def test_quick(): timer.advance(0.4)\ndef test_close(): timer.advance(0.8)")
    tests = project.report("--hermetic-suggest").tests
    assert tests["test_quick"]["suggested_size"] == "small"
    assert tests["test_close"]["suggestion_reason"].startswith("medium: takes 0.80 s")


@pytest.mark.parametrize("marker", ["small", "small(timeout=0.1)"])
def test_an_overrun_is_a_junit_property(project, timed, marker):
    timed(f"@pytest.mark.{marker}\ndef test_it(): timer.advance(2)")
    project.run("--junitxml=junit.xml")
    assert 'value="time: took 2.000 s' in (project.path / "junit.xml").read_text()


def test_the_time_that_refusing_takes_is_not_the_tests(project):
    project.write(
        "conftest.py",
        """
        from pytest_hermetic import FakeTimer
        timer = FakeTimer()
        def pytest_hermetic_timer(): return timer
        def pytest_hermetic_remedies(): timer.advance(1)
        """,
    )
    project.write(
        "test_a.py",
        """
        import os, pytest
        @pytest.mark.small
        def test_it():
            for number in range(5):
                with pytest.raises(Exception):
                    os.stat(f"file{number}")
        """,
    )
    assert project.report("--hermetic=strict").json["summary"]["violations"] == {"filesystem": 1}


def test_a_thread_can_import_under_a_blocker_that_is_used_without_pytest(pytester):
    script = """
        import sys, threading
        from pytest_hermetic import EnforcementMode, TestSize
        from pytest_hermetic_network import SocketPatchingNetworkBlocker
        SocketPatchingNetworkBlocker().activate(TestSize.SMALL, EnforcementMode.STRICT)
        sys.modules.pop("atexit", None)
        (thread := threading.Thread(target=__import__, args=["colorsys"])).start()
        thread.join()
        assert "colorsys" in sys.modules
    """
    assert pytester.runpython_c(textwrap.dedent(script)).ret == 0
