"""Each private name of another project that is used is still there, and its loss is told."""

import asyncio
import importlib
import inspect
import operator
import os
import sys

import pytest

from _pytest_hermetic_child.starts import WAYS
from pytest_hermetic._pytest import private_names

pytestmark = [pytest.mark.medium, pytest.mark.everywhere]

POSIX = """_posixsubprocess:fork_exec os:_spawnvef _signal:pthread_sigmask""".split()  # noqa: SIM905
EVERYWHERE = """sys:_getframe sys:_current_frames threading:_active os:environ._data
    _frozen_importlib:BuiltinImporter _frozen_importlib_external:PathFinder _thread:_local
    multiprocessing.pool:Pool._map_async asyncio.events:_get_running_loop asyncio:Task._fut_waiter
    threading:_shutdown _pytest.fixtures:FixtureDef.execute _pytest.fixtures:FixtureDef.finish
    atexit:_run_exitfuncs subprocess:_args_from_interpreter_flags trio._timeouts:sleep_until
    concurrent.futures._base:Future.add_done_callback""".split()  # noqa: SIM905


def found(place):
    module, _, path = place.partition(":")
    return operator.attrgetter(path)(importlib.import_module(module))


@pytest.mark.parametrize("place", EVERYWHERE + POSIX * (os.name == "posix"))
def test_it_is_there(place):
    assert found(place) is not None


def test_a_run_has_all_that_it_reads(request, tmp_path_factory):
    assert [*private_names.notices(request.session)] == []
    assert request.config._tmp_path_factory is tmp_path_factory
    assert "tmp_path_factory" in request._fixture_defs
    assert "tmp_path_factory" in request.node._fixtureinfo.name2fixturedefs
    assert importlib.import_module("colorsys").__spec__._initializing is False


def test_an_event_loop_shows_what_it_is_waiting_for():
    loop = asyncio.SelectorEventLoop()
    loop.close()
    assert {"_scheduled", "_ready", "_thread_id"} <= vars(loop).keys()


@pytest.mark.parametrize("way", [way for way in WAYS if way.endswith(("_child", "_spawnvef"))])
def test_a_process_is_started_with_the_arguments_in_their_places(way):
    if way == "os:_spawnvef" and sys.platform == "win32":
        pytest.skip("Windows has no such function")
    theirs = {"args": "command", "executable": "program", "file": "program"}
    names = [theirs.get(name, name) for name in inspect.signature(found(way)).parameters]
    ours = WAYS[way][1].split()
    assert [name if name in ours else "_" for name in names[: len(ours)]] == ours


def test_the_loss_of_one_is_a_notice_and_the_tests_run(project):
    project.write(
        "conftest.py",
        """
        import _pytest.runner, multiprocessing, sys, types
        _pytest.runner = types.ModuleType("runner")
        sys.modules.pop("multiprocessing.pool", None)
        multiprocessing.__path__.insert(0, "elsewhere")
        import multiprocessing.pool
        """,
    )
    project.write("elsewhere/pool.py", "class Pool: pass\nclass ThreadPool: pass")
    project.write("test_a.py", "import pytest\n@pytest.mark.small\ndef test_it(): pass")
    result = project.run("--hermetic=strict")
    result.assert_outcomes(passed=1)
    result.stdout.fnmatch_lines(["*has no _pytest.runner.runtestprotocol, so *"])
    result.stdout.fnmatch_lines(["multiprocessing.pool:* cannot be watched in this version *"])


def test_the_loss_of_one_of_an_event_loops_is_a_notice_and_a_sleep_is_still_caught(project):
    project.write(
        "conftest.py",
        """
        import asyncio
        asyncio.tasks.Task = type("Task", (), {"__new__": lambda _, *a, **k: asyncio.Task(*a, **k)})
        """,
    )
    project.write(
        "test_a.py",
        """
        import asyncio, pytest
        @pytest.mark.small
        def test_it(): asyncio.run(asyncio.sleep(0.01))
        """,
    )
    result = project.run("--hermetic=strict")
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["*SleepViolationError*", "*AttributeError, for _fut_waiter."])


@pytest.mark.large  # A medium test's child would have a part of the guard already.
def test_a_python_on_which_the_guard_cannot_load_gets_a_usage_error_and_can_run_off(project):
    project.write("old.py", "import _thread; del _thread._local")
    project.write("test_a.py", "def test_it(): pass")
    result = project.run("-pold")
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines(["*cannot load its guard on this Python: *_local*"])
    project.run("-pold", "--hermetic=off").assert_outcomes(passed=1)
