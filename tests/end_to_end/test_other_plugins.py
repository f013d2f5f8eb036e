"""Beside each tool, an escape is still caught and an innocent test still passes."""

import pytest

from support.runs import outcomes, resources

pytestmark = pytest.mark.medium

PAIR = """
import os, socket, time, warnings, pytest
pytestmark = pytest.mark.small

def test_innocent(recwarn):
    assert not recwarn.list

@pytest.mark.parametrize("n", range(2))
def test_caught(n, recwarn):
    os.path.exists("/no/such/file")
    assert not recwarn.list
"""
LIMITS = ("-o", "hermetic_time_limits=small=60")


def assert_verdicts(result, mode="strict"):
    assert result.tests
    for name, test in result.tests.items():
        caught = "caught" in name
        assert bool(test["violations"]) is caught, name
        assert (test["outcome"] == "passed") is not (caught and mode == "strict"), name
    assert result.json["summary"]["notices"] == []


@pytest.mark.repeats
@pytest.mark.parametrize("mode", ["strict", "warn"])
@pytest.mark.parametrize(
    ("plugin", "flags"),
    [
        ("pytest_cov", "--cov=. --cov-context=test"),
        ("timeout", "--timeout=60 --timeout-method=thread -o timeout_func_only=true"),
        ("rerunfailures", "--reruns=1"),
        ("socket", "--disable-socket"),
        ("xdist", "-n2 -W error"),
        ("fakefs", "-W error -s -o log_file=log.txt -o faulthandler_timeout=60"),
    ],
)
def test_a_plugins_own_work_is_not_charged(project, plugin, flags, mode):
    project.write("test_a.py", PAIR)
    result = project.report(f"--hermetic={mode}", *flags.split(), *LIMITS, plugins=[plugin])
    assert_verdicts(result, mode)


def test_a_memory_profiler_is_not_charged_but_what_it_runs_is(project):
    pytest.importorskip("pytest_memray", reason="needs the native group")
    with_no_frame_of_the_users = """
import functools, shutil
def test_caught_in_a_library(): pass
test_caught_in_a_library = functools.wraps(test_caught_in_a_library)(
    functools.partial(shutil.which, "/no/such/file")
)
"""
    project.write("test_a.py", PAIR + with_no_frame_of_the_users)
    assert_verdicts(project.report("--hermetic=strict", "--memray", *LIMITS, plugins=["memray"]))


def test_a_benchmarks_runner_is_not_charged_but_what_it_runs_is(project):
    pytest.importorskip("pytest_codspeed", reason="needs the native group")
    project.write("test_a.py", PAIR + "pytestmark = [pytestmark, pytest.mark.benchmark]")
    flags = "--codspeed", "--codspeed-max-time=0.01", "--codspeed-warmup-time=0.01"
    assert_verdicts(project.report("--hermetic=strict", *flags, *LIMITS, plugins=["codspeed"]))


def test_the_hooks_of_a_conftest_are_not_charged(project):
    hooks = ("setup", "call", "teardown", "makereport", "logreport")
    body = "".join(f"def pytest_runtest_{hook}(): open('log', 'a').close()\n" for hook in hooks)
    project.write("conftest.py", body)
    project.write("test_a.py", PAIR)
    assert_verdicts(project.report("--hermetic=strict"))


def test_pytest_socket_restoring_connect_does_not_blind_the_guard(project):
    project.write(
        "test_a.py",
        """
        import socket, pytest
        server = socket.create_server(("127.0.0.1", 0))
        @pytest.mark.small
        @pytest.mark.parametrize("n", range(2))
        def test_caught(n): socket.create_connection(server.getsockname())
        """,
    )
    assert_verdicts(
        project.report("--hermetic=strict", "--allow-hosts=127.0.0.1", plugins=["socket"])
    )


def test_pytest_asyncio_with_a_shared_loop(project):
    pytest.importorskip("pytest_asyncio", minversion="0.24")  # for loop_scope
    project.write(
        "pytest.ini", "[pytest]\nasyncio_mode=auto\nasyncio_default_fixture_loop_scope=module"
    )
    project.write(
        "test_a.py",
        """
        import asyncio, time, pytest
        pytestmark = [pytest.mark.small, pytest.mark.asyncio(loop_scope="module")]

        @pytest.fixture(scope="module", autouse=True)
        async def ticks():
            async def tick():
                while True:
                    await asyncio.sleep(0.001)
                    ticked.set()
            ticked, task = asyncio.Event(), asyncio.create_task(tick())
            yield ticked
            task.cancel()

        @pytest.fixture
        async def naps():
            yield
            await asyncio.to_thread(time.sleep, 0.001)

        async def test_innocent(ticks):
            for _ in range(2):
                ticks.clear()
                await ticks.wait()

        async def test_caught(): await asyncio.gather(asyncio.sleep(0.001))
        async def test_caught_in_teardown(naps): pass
        """,
    )
    assert_verdicts(project.report("--hermetic=strict", *LIMITS, plugins=["asyncio"]))


@pytest.mark.slow
def test_hypothesis_keeps_its_examples(project):
    project.write(
        "test_a.py",
        """
        import os, pytest
        from hypothesis import given, settings, strategies as st
        from hypothesis.database import DirectoryBasedExampleDatabase
        pytestmark = pytest.mark.small

        @settings(database=DirectoryBasedExampleDatabase("examples"), derandomize=False)
        @given(st.text(), st.timezones())
        def test_fails_on_its_own(text, zone): assert not text

        @given(st.builds(os.path.exists, st.just("/no/such/file")))
        def test_caught(found): pass
        """,
    )
    tests = project.report("--hermetic=strict", *LIMITS, plugins=["hypothesispytest"]).tests
    assert resources(tests["test_fails_on_its_own"]) == []
    assert resources(tests["test_caught"]) == ["filesystem"]
    assert list((project.path / "examples").iterdir())


def test_pytest_django(project):
    project.write(
        "site_settings.py",
        """
        SECRET_KEY, ROOT_URLCONF = "x", "test_a"
        INSTALLED_APPS = ["django.contrib.auth", "django.contrib.contenttypes"]
        DATABASES = {"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}}
        """,
    )
    project.write(
        "test_a.py",
        """
        import pytest
        from django import forms, http, urls
        from django.contrib.auth.models import User
        from django.utils import translation
        urlpatterns = [urls.path("", lambda request: http.HttpResponse("x"))]

        @pytest.mark.small
        def test_innocent(client, mailoutbox, settings):
            assert client.get("/").content == b"x"
            with translation.override("fr"):
                assert "input" in forms.TextInput().render("a", "b")

        @pytest.mark.small
        def test_caught(db): User.objects.count()

        @pytest.mark.medium
        def test_medium(db): assert User.objects.count() == 0
        """,
    )
    assert_verdicts(
        project.report("--hermetic=strict", "--ds=site_settings", *LIMITS, plugins=["django"])
    )


@pytest.mark.skipif(pytest.version_tuple < (9,), reason="subtests are built into pytest 9")
@pytest.mark.everywhere
def test_subtests(project):
    project.write(
        "test_a.py",
        """
        import time, pytest
        pytestmark = pytest.mark.small

        def test_innocent(subtests):
            with subtests.test(n=1): print("x")

        def test_caught(subtests):
            with subtests.test(n=1): time.sleep(0.001)
            with subtests.test(n=2): pass
        """,
    )
    assert_verdicts(project.report("--hermetic=strict", "-n1", plugins=["xdist"]))


@pytest.mark.everywhere
def test_doctests(project):
    project.write("conftest.py", "def pytest_itemcollected(item): item.add_marker('small')")
    project.write(
        "app.py",
        '''
        def innocent():
            """
            >>> 1 / 0
            Traceback (most recent call last):
            ZeroDivisionError: division by zero
            """
        def caught():
            """
            >>> import os; os.path.exists("/no/such/file")
            False
            """
        ''',
    )
    assert_verdicts(project.report("--hermetic=strict", "--doctest-modules"))


def test_the_post_mortem_debugger_is_unguarded(project):
    project.write("test_a.py", PAIR)
    commands = b"print('found', os.path.exists('test_a.py'))\ncontinue\ncontinue\n"
    result = project.report("--hermetic=strict", "--pdb", stdin=commands)
    assert_verdicts(result)
    result.stdout.fnmatch_lines(["*found True*"])


@pytest.mark.large  # or this test's own guard would be in that process
def test_pytest_main_twice_leaves_the_process_as_it_was(project):
    project.write(
        "test_a.py",
        PAIR.replace('os.path.exists("/no/such/file")', "sleep(0.001)") + "from time import sleep",
    )
    script = project.write(
        "twice.py",
        """
        import gc, os, socket, sqlite3, sys, threading, time, pytest
        import icontract  # It adds an import hook of its own, and so does the next.
        if sys.version_info < (3, 12): import importlib_metadata
        def state():
            owners = (os, time, socket.socket, sqlite3.Cursor, threading.Thread)
            attributes = [{k: id(v) for k, v in vars(each).items()} for each in owners]
            return attributes, gc.callbacks[:], sys.meta_path[:]
        before, modes = state(), ("strict", "off", "strict", "warn")
        codes = [int(pytest.main(["-p", "hermetic", f"--hermetic={mode}"])) for mode in modes]
        print("codes", codes, state() == before)
        """,
    )
    project.pytester.runpython(script).stdout.fnmatch_lines(["codes [[]1, 0, 1, 0[]] True"])


@pytest.mark.parametrize("outer", ["strict", "off"])
def test_a_run_inside_a_run_has_its_own_verdicts(project, outer):
    project.write("inner.txt", PAIR)
    project.write(
        "test_outer.py",
        """
        import pathlib, pytest
        PAIR = pathlib.Path("inner.txt").read_text()

        @pytest.mark.medium
        @pytest.mark.parametrize("n", range(2))
        def test_runs_pytest(pytester, n):
            pytester.makepyfile(PAIR)
            run = pytester.runpytest_inprocess("-p", "hermetic", "--hermetic=strict")
            run.assert_outcomes(passed=1, failed=2)

        @pytest.mark.small
        def test_caught(): pathlib.Path("inner.txt").read_text()
        """,
    )
    result = project.report(f"--hermetic={outer}", "test_outer.py", plugins=["pytester"])
    assert list(outcomes(result).values()) == [
        "failed" if outer == "strict" else "passed",
        "passed",
        "passed",
    ]


@pytest.mark.everywhere
@pytest.mark.not_on_windows("Windows has no fork")
def test_a_forked_child_is_held_to_the_tests_size(project):
    project.write(
        "pyproject.toml",
        '[tool.pytest-hermetic]\nenforcement = "strict"\nprocess.enforcement = "off"',
    )
    project.write(
        "test_a.py",
        """
        import os, time, pytest
        @pytest.mark.small
        def test_caught():
            if (pid := os.fork()) == 0:
                try:
                    time.sleep(0.001)
                    os._exit(0)
                finally:
                    os._exit(1)
            os.waitpid(pid, 0)
        """,
    )
    assert_verdicts(project.report(*LIMITS))


def test_a_plugin_loaded_first_cannot_keep_the_bare_function(project):
    project.write(
        "eager.py",
        "from time import sleep\nfrom psycopg2 import connect\nfrom asyncio import sleep as nap",
    )
    project.write(
        "test_a.py",
        """
        import asyncio, eager, pytest
        pytestmark = pytest.mark.small
        def test_caught_sleep(): eager.sleep(0.001)
        def test_caught_nap(): asyncio.run(eager.nap(0.001))
        def test_caught_connect(): eager.connect(host="/no/such/folder")
        """,
    )
    assert_verdicts(project.report("--hermetic=strict", plugins=["eager"]))


@pytest.mark.large  # A medium test's child would load the guard.
@pytest.mark.fresh
def test_runs_inside_a_run_that_has_loaded_no_guard_each_load_their_own(project):
    project.write("inner.txt", PAIR)
    project.write(
        "test_outer.py",
        """
        import pathlib, pytest
        PAIR = pathlib.Path("inner.txt").read_text()

        @pytest.mark.parametrize("n", range(3))
        def test_runs_pytest(pytester, n):
            pytester.makepyfile(PAIR)
            run = pytester.runpytest_inprocess("-p", "hermetic", "--hermetic=strict")
            run.assert_outcomes(passed=1, failed=2)
        """,
    )
    project.run("--hermetic=off", "test_outer.py", plugins=["pytester"]).assert_outcomes(passed=3)
