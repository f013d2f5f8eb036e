"""What may reach data that is older than the run does not run twice."""

import importlib.util
import socket
import sqlite3
import sys
from contextlib import closing

import pytest

pytestmark = [
    pytest.mark.medium,
    pytest.mark.skipif(sys.platform == "win32", reason="needs a shell"),
]


@pytest.fixture
def data(tmp_path_factory, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    (path := tmp_path_factory.mktemp("elsewhere") / "data").write_text("the user's")
    return path


def reasons(project, *options, **keywords):
    result = project.run("--hermetic-suggest", *options, **keywords)
    assert result.ret == 0
    return [line for line in result.outlines if "not confirmed as" in line]


def test_only_a_database_that_the_run_made_in_the_temporary_folder_is_scratch(
    project, tmp_path, monkeypatch
):
    monkeypatch.setenv("TMPDIR", str(temporary := tmp_path / "tmp"))
    older = {"older": temporary / "dev.db", "alike": tmp_path / f"home{temporary}" / "dev.db"}
    for path in older.values():
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(path)) as db:
            db.execute("CREATE TABLE t (x)")
    databases = {name: repr(str(path)) for name, path in older.items()} | {
        "fourth": f"*(tempfile.mktemp() for _ in range(3)), {str(older['alike'])!r}",
        "new": "tempfile.mktemp()",
        "in_memory": "':memory:', 'file:a?mode=memory'",
    }
    project.write(
        "conftest.py",
        """
        import pytest, sqlalchemy, sqlite3, tempfile
        def use(*paths):
            for path in paths: sqlite3.connect(path, uri=True).close()
        @pytest.fixture(scope="session")
        def engines():
            sqlalchemy.create_engine("sqlite://").connect().close()
            sqlalchemy.create_engine(f"sqlite:///{tempfile.mktemp()}").connect().close()
        """,
    )
    project.write(
        "test_a.py",
        "import pytest, tempfile\nfrom conftest import use\ndef test_engines(engines): pass\n"
        + "".join(
            f"@pytest.fixture(scope='session')\ndef {name}(): use({paths})\n"
            f"def test_{name}({name}): pass\n"
            for name, paths in databases.items()
        ),
    )
    named = {line.rpartition("(")[2][:-1] for line in reasons(project)}
    assert named == {"older", "alike", "fourth"}


def test_each_set_up_of_a_fixture_counts(project, data):
    project.write(
        "conftest.py",
        f"""
        import os, pytest
        @pytest.fixture(scope="module", autouse=True)
        def swap(request):
            os.stat(".")
            if request.module.__name__ == "test_b":
                os.system("cp {data} {data}.kept; echo test > {data}")
        def pytest_unconfigure(): os.replace("{data}.kept", "{data}")
        """,
    )
    project.write("test_a.py", "def test_it(): pass")
    project.write("test_b.py", "def test_it(): pass")
    assert len(reasons(project)) == 2
    assert data.read_text() == "the user's"


@pytest.mark.repeats
@pytest.mark.parametrize("options", [[], ["-n1"]])
def test_an_exit_handler_counts_that_is_registered_after_the_fixture(project, options):
    project.write("mine.txt", "the user's")
    project.write(
        "test_a.py",
        """
        import atexit, os, pytest
        @pytest.fixture(scope="session")
        def swap(): os.replace("mine.txt", "kept"); open("mine.txt", "w").close()
        def test_swapped(swap): pass
        def test_another(): pass
        def test_last(): atexit.register(os.replace, "kept", "mine.txt")
        """,
    )
    assert "is not run twice (mine.txt)" in reasons(project, *options, plugins=["xdist"])[0]
    assert (project.path / "mine.txt").read_text() == "the user's"


@pytest.mark.parametrize("move", ["os.system('mv {0}.kept {0}')", "os.replace('{0}.kept', '{0}')"])
def test_another_fixtures_teardown_may_be_the_other_half(project, data, move):
    project.write(
        "test_a.py",
        f"""
        import os, pytest
        @pytest.fixture(scope="session")
        def swap(): os.system("cp {data} {data}.kept; echo test > {data}")
        @pytest.fixture(scope="session")
        def restore():
            yield
            {move.format(data)}
        def test_swapped(swap): pass
        def test_restored(restore): pass
        """,
    )
    assert "is not run twice (swap)" in "".join(reasons(project))
    assert data.read_text() == "the user's"


def test_an_installed_plugins_hook_may_be_the_other_half_of_its_own_fixture(project, data):
    project.write(
        "site-packages/swapping.py",
        f"""
        import os, pytest
        @pytest.fixture(scope="session")
        def swap(): os.system("cp {data} {data}.kept; echo test > {data}")
        def pytest_unconfigure(): os.replace("{data}.kept", "{data}")
        """,
    )
    project.write(
        "conftest.py", "import sys; sys.path.append('site-packages')\npytest_plugins = 'swapping'"
    )
    project.write(
        "test_a.py",
        """
        import os, pytest
        @pytest.fixture(scope="session")
        def own(): os.stat(".")
        def test_swapped(swap): pass
        def test_own(own): pass
        """,
    )
    (reason,) = reasons(project)
    assert reason.endswith("is not run twice (swap)")
    assert data.read_text() == "the user's"


ROTATE = "os.system('mv {0} {0}.kept; echo test > {0}')"


@pytest.mark.parametrize("ending", ["; yield; print('closed')", "; yield", ""])
def test_a_fixture_that_runs_a_program_is_not_run_twice(project, data, ending):
    project.write(
        "test_a.py",
        f"""
        import os, pytest, socket
        @pytest.fixture(scope="session")
        def rotate(): {ROTATE.format(data)}{ending}
        @pytest.fixture(scope="session")
        def port(): socket.create_server(("127.0.0.1", 0)).close()
        def test_rotated(rotate): pass
        def test_others(port): pass
        """,
    )
    (reason,) = reasons(project)
    assert reason.endswith("a database or a server, so it is not run twice (rotate)")
    assert data.with_suffix(".kept").read_text() == "the user's"


def test_one_that_every_test_uses_runs_once_and_its_small_tests_are_confirmed(project, data):
    project.write("tests/__init__.py", "")
    project.write(
        "conftest.py",
        f"""
        import os, pytest
        @pytest.fixture(scope="session", autouse=True)
        def rotate():
            {ROTATE.format(data)}
            os.environ["SETTINGS"] = __file__
        """,
    )
    project.write(
        "tests/test_a.py",
        """
        import functools, os, pathlib, pytest
        @functools.cache
        def settings(): return "SETTINGS" in os.environ and pathlib.Path(__file__).read_text()
        @pytest.fixture(scope="module")
        def reads(): os.stat(".")
        @pytest.fixture(scope="module")
        def writes(): open("new", "w").close()
        @pytest.mark.skip
        def test_skipped(): pass
        def test_pure(request): assert os.environ["SETTINGS"]
        def test_first(): settings()
        def test_second(): settings()
        def test_last(): pass
        def test_reads(reads): pass
        def test_writes(writes): pass
        """,
    )
    tests = project.report("--hermetic-suggest").tests
    assert {name: test["suggested_size"] for name, test in tests.items()} == {
        "test_skipped": None,
        "test_pure": "small",
        "test_first": "medium",
        "test_second": "medium",
        "test_last": "small",
        "test_reads": "small",
        "test_writes": None,
    }
    assert tests["test_writes"]["suggestion_reason"].endswith("may only read files (writes)")
    assert data.with_suffix(".kept").read_text() == "the user's"


@pytest.mark.parametrize(
    "code",
    [
        "def pytest_runtest_setup(): {0}",
        "@pytest.fixture(scope='module', autouse=True)\ndef later(): os.getenv('SET') and {0}",
        "@pytest.fixture(autouse=True)\ndef later(): atexit.register(lambda: {0})",
        "@pytest.fixture(scope='session', autouse=True)\ndef then(once): yield; {0}",
        "@pytest.fixture(autouse=True)\ndef imports(): FIRST == os.getpid() or __import__('late')",
    ],
    ids=["a hook", "a fixture", "an exit handler", "a teardown", "an import"],
)
def test_nothing_reaches_the_data_that_such_a_fixture_has_put_back(project, data, code):
    overwrite = "FIRST == os.getpid() or os.system('sh overwrite.sh')"
    project.write("overwrite.sh", f"echo test > {data}")
    project.write(
        "late.py", f"open('{data}', 'w').close(); import os; os.system('sh overwrite.sh')"
    )
    project.write(
        "conftest.py",
        "import atexit, os, pytest\nFIRST = os.getpid()\n"
        "@pytest.fixture(scope='session', autouse=True)\n"
        "def once(): os.system('true'); os.environ['SET'] = '1'\n" + code.format(f"({overwrite})"),
    )
    project.write("test_a.py", "def test_one(): pass\ndef test_two(): pass")
    project.run("--hermetic-suggest").stdout.fnmatch_lines(["Confirming 2 *"])
    assert data.read_text() == "the user's"


@pytest.mark.skipif(sys.platform != "linux", reason="needs a fork")
@pytest.mark.parametrize(
    ("hook", "body", "words"),
    [
        ("open('history', 'a').close()", "pass", "(log; conftest.py:5 in pytest_runtest_setup)"),
        ("pass", "os.write(log.fileno(), b'x')", "(log)"),
    ],
    ids=["a hook", "the fixture's open file"],
)
def test_the_advice_is_not_to_try_the_copy_that_has_just_failed(project, hook, body, words):
    def write(hook):
        project.write(
            "conftest.py",
            "import os, pytest\n@pytest.fixture(scope='session', autouse=True)\n"
            "def log(): os.system('true'); return open('log', 'w+')\n"
            f"def pytest_runtest_setup():\n    {hook}",
        )

    write(hook)
    project.write("test_a.py", f"import os\ndef test_it(log): {body}")
    result = project.run("--hermetic-suggest")
    result.stdout.fnmatch_lines([f"*did not pass in a copy that may only read files {words}"])
    result.stdout.no_fnmatch_line("*run again*")
    if hook != "pass":
        write("pass")
        assert reasons(project) == []


@pytest.mark.repeats
@pytest.mark.parametrize("options", [[], ["-n1"]])
def test_a_medium_test_that_may_reach_data_is_not_run_twice(project, data, options):
    with socket.create_server(("127.0.0.1", 0)) as older:
        project.write(
            "test_a.py",
            f"""
            import os, socket
            def test_before_any_doubt(): os.system("true")
            def test_leaks(): os.environ["LEFT"] = "1"
            def test_dump(): os.system("cp {data} {data}.dump")
            def test_wipe(): os.system("echo > {data}")
            def test_restore(): os.system("mv {data}.dump {data}")
            def test_older_server(): socket.create_connection({older.getsockname()}).close()
            def test_own_server():
                with socket.create_server(("127.0.0.1", 0)) as own:
                    socket.create_connection(own.getsockname()).close()
            def test_reads(): os.stat(".")
            """,
        )
        tests = project.report("--hermetic-suggest", *options, plugins=["xdist"]).tests
        sized = {name for name, test in tests.items() if test["suggested_size"] == "medium"}
        own = {"test_own_server"} if sys.platform == "linux" else set()
        assert sized == {"test_before_any_doubt", "test_reads"} | own
        assert tests["test_wipe"]["suggestion_reason"].endswith("so it is not run twice")
        assert data.read_text() == "the user's"
        assert reasons(project, *options, "-k", "not leaks", plugins=["xdist"]) == []


def test_each_test_in_the_later_copy_is_judged_by_itself(project):
    project.write(
        "test_a.py",
        """
        import os, pytest, pytest_asyncio
        from concurrent.futures import ThreadPoolExecutor
        seen = []
        @pytest_asyncio.fixture(scope="session", autouse=True)
        async def pool():
            os.system("true")
            (made := ThreadPoolExecutor(1)).submit(int).result()
            return made
        def test_pure(): seen.append(1)
        @pytest.mark.asyncio
        async def test_async(): pass
        def test_leans(): assert seen, "alone"
        def test_needs_the_thread(pool): pool.submit(int).result()
        """,
    )
    options = "--hermetic-suggest", "-oasyncio_default_fixture_loop_scope=session"
    tests = project.report(*options, plugins=["pytest_asyncio.plugin"]).tests
    sized = {name for name, test in tests.items() if test["suggested_size"] == "small"}
    assert sized == {"test_pure", "test_async"}
    assert "it failed (AssertionError: alone" in tests["test_leans"]["suggestion_reason"]


@pytest.mark.repeats
@pytest.mark.parametrize("options", [[], ["-n1"]])
def test_a_teardown_does_not_take_a_users_row_in_place_of_a_tests(project, data, options):
    with closing(sqlite3.connect(database := data.with_name("dev.db"), isolation_level=None)) as db:
        db.execute("CREATE TABLE jobs AS SELECT 'mine' name")
    project.write(
        "test_a.py",
        f"""
        import pytest, sqlite3
        @pytest.fixture(scope="module", autouse=True)
        def db():
            yield (db := sqlite3.connect("{database}", isolation_level=None))
            db.execute("DELETE FROM jobs WHERE rowid = (SELECT max(rowid) FROM jobs)")
            db.close()
        def test_pushes(db): db.execute("INSERT INTO jobs VALUES ('test')")
        def test_pure(): pass
        """,
    )
    assert "is not run twice (db)" in reasons(project, *options, plugins=["xdist"])[-1]
    with closing(sqlite3.connect(database)) as db:
        assert db.execute("SELECT name FROM jobs").fetchall() == [("mine",)]


@pytest.mark.repeats
@pytest.mark.parametrize("options", [["-n1"], []])
@pytest.mark.parametrize("register", ["atexit.register", "pytestconfig.add_cleanup"])
def test_a_fixtures_exit_handler_runs_its_program_once(project, data, register, options):
    project.write(
        "test_a.py",
        f"""
        import atexit, os, pytest
        @pytest.fixture(scope="module", autouse=True)
        def tidy(pytestconfig):
            os.stat(".")
            {register}(lambda: os.system("echo once >> {data}"))
        def test_one(): pass
        def test_two(): pass
        """,
    )
    result = project.run("--hermetic-suggest", *options, plugins=["xdist"])
    result.stdout.fnmatch_lines(["  2 of 2 in *"])
    assert "not confirmed" not in result.stdout.str()
    assert data.read_text() == "the user'sonce\n"


def test_what_a_conftest_does_once_in_a_plain_run_is_not_done_twice(project, data):
    project.write(
        "conftest.py", f"import os; vars(os).pop('fork', None); os.system('printf . >> {data}')"
    )
    project.write("test_a.py", "def test_file(tmp_path): pass\ndef test_pure(): pass")
    (reason,) = reasons(project)
    assert reason.endswith("as the run begins (conftest.py:1)")
    assert data.read_text() == "the user's."


@pytest.mark.repeats
@pytest.mark.parametrize("options", [[], ["-n1"]])
@pytest.mark.parametrize("hook", ["setup", "teardown", "makereport", "protocol"])
def test_a_hook_around_each_test_runs_its_program_as_in_a_plain_run(project, data, hook, options):
    project.write("count.sh", f"printf . >> {data}")
    project.write(
        "conftest.py", f"import os\ndef pytest_runtest_{hook}(): os.system('sh count.sh')"
    )
    project.write("test_a.py", "def test_file(tmp_path): pass\ndef test_pure(): pass")
    (reason,) = reasons(project, *options, plugins=["xdist"])
    assert reason.endswith(f"(conftest.py:2 in pytest_runtest_{hook})")
    assert data.read_text() == "the user's" + ".." * (3 if hook == "makereport" else 1)


@pytest.mark.repeats
@pytest.mark.parametrize("options", [[], ["-n1"]])
def test_a_module_that_a_test_imports_reaches_data_once(project, data, options):
    project.write("rotating.py", f"import os\n{ROTATE.format(data)}")
    project.write("reading.py", "open(__file__).close()\nimport ctypes.util")
    project.write(
        "test_a.py",
        """
        def test_file(tmp_path): pass
        def test_reading(): import reading
        def test_rotating(): import rotating
        def test_pure(): pass
        """,
    )
    tests = project.report("--hermetic-suggest", *options, plugins=["xdist"]).tests
    assert [each["suggested_size"] for each in tests.values()] == ["medium", "small", "small", None]
    assert tests["test_rotating"]["suggestion_reason"].endswith("(rotating.py:2 in <module>)")
    assert data.with_suffix(".kept").read_text() == "the user's"


def test_nothing_runs_twice_without_a_package_that_would_see_it_reach_data(project, data):
    project.write(
        "test_a.py",
        f"""
        import os
        def test_file(tmp_path): pass
        def test_rotates(): {ROTATE.format(data)}
        """,
    )
    (reason,) = reasons(project, "-pno:hermetic_process", "-pno:hermetic_sleep")
    assert reason.endswith("for want of a package (process)")
    assert data.with_suffix(".kept").read_text() == "the user's"
    assert reasons(project, "-pno:hermetic_process", "-k", "rotates") == []


@pytest.mark.repeats
@pytest.mark.parametrize("setting", ["allowed_hosts=127.0.0.1", "small=localhost", "small=allow"])
def test_a_server_that_the_settings_allow_is_not_reached_twice(project, setting):
    with socket.create_server(("127.0.0.1", 0)) as older:
        project.write(
            "test_a.py",
            f"""
            import pytest, socket
            @pytest.fixture(scope="module")
            def wipe(): socket.create_connection({older.getsockname()}).close()
            def test_file(tmp_path): pass
            def test_fixture(wipe): pass
            def test_itself(): socket.create_connection({older.getsockname()}).close()
            def test_own_server():
                with socket.create_server(("127.0.0.1", 0)) as own:
                    socket.create_connection(own.getsockname()).close()
            def test_pure(): pass
            """,
        )
        tests = project.report("--hermetic-suggest", f"-ohermetic_network_{setting}").tests
        small = {name for name, test in tests.items() if test["suggested_size"] == "small"}
        assert small == {"test_pure"} | ({"test_own_server"} if sys.platform == "linux" else set())
        assert "that the settings allow" in tests["test_itself"]["suggestion_reason"]
        older.setblocking(False)
        older.accept()[0].close()
        older.accept()[0].close()
        with pytest.raises(BlockingIOError):
            older.accept()


@pytest.mark.repeats
@pytest.mark.parametrize("options", [[], ["-n1"]])
def test_a_fixtures_thread_reaches_data_as_in_a_plain_run(project, data, options):
    project.write(
        "test_a.py",
        f"""
        import os, pytest, queue, threading
        jobs = queue.Queue()
        def work():
            jobs.get()
            try: os.system("printf . >> {data}")
            finally: jobs.task_done()
        @pytest.fixture(scope="module")
        def worker(): threading.Thread(target=work, daemon=True).start()
        def test_file(tmp_path): pass
        def test_pure(): pass
        def test_job(worker): jobs.put(1); jobs.join()
        """,
    )
    (reason,) = reasons(project, *options, plugins=["xdist"])
    assert reason.endswith("(test_a.py:6 in work)")
    assert data.read_text() == "the user's."


@pytest.mark.repeats
@pytest.mark.parametrize("hook", ["teardown", "makereport"])
def test_an_installed_plugins_hook_reaches_data_as_in_a_plain_run(project, data, hook):
    project.write(
        "site-packages/posting.py",
        f"import os\ndef pytest_runtest_{hook}(): os.system('printf . >> {data}')",
    )
    project.write(
        "conftest.py", "import sys; sys.path.append('site-packages')\npytest_plugins = 'posting'"
    )
    project.write("test_a.py", "def test_file(tmp_path): pass\ndef test_pure(): pass")
    (reason,) = reasons(project)
    assert reason.endswith("(installed code, through posting)")
    assert data.read_text() == "the user's" + ".." * (3 if hook == "makereport" else 1)


def test_a_hook_that_only_works_on_files_keeps_no_test_from_being_confirmed(project):
    project.write("conftest.py", "def pytest_runtest_setup(): open('last', 'w').close()")
    project.write("test_a.py", "def test_file(tmp_path): pass\ndef test_pure(): pass")
    assert project.report("--hermetic-suggest").tests["test_pure"]["suggested_size"] == "small"


def test_a_compiled_library_writes_no_older_file_twice(project, data):
    if importlib.util.find_spec("h5py") is None:
        pytest.skip("needs the native group")
    path = data.with_name("results.h5")
    project.python(f"import h5py\nwith h5py.File('{path}', 'w') as file: file.attrs['runs'] = 0")
    project.write(
        "test_a.py",
        f"""
        import h5py, pytest
        @pytest.fixture(scope="module")
        def counts():
            with h5py.File("{path}", "r+") as file: file.attrs["runs"] += 1
        @pytest.fixture(scope="module")
        def scratch(tmp_path_factory): h5py.File(tmp_path_factory.mktemp("a") / "a", "w").close()
        def test_counted(counts): pass
        def test_scratch(scratch): pass
        """,
    )
    (reason,) = reasons(project)
    assert reason.endswith("in counts)")
    assert project.python(f"import h5py; print(h5py.File('{path}').attrs['runs'])") == ["1"]


def test_a_file_that_gets_the_descriptor_of_an_earlier_copy_is_not_written(project):
    project.write(
        "conftest.py",
        """
        import os, pytest
        @pytest.fixture(scope="session", autouse=True)
        def first(): os.system("true")
        @pytest.fixture(scope="session", autouse=True)
        def second(first): os.system("true"); os.open("kept", os.O_CREAT)
        """,
    )
    project.write(
        "test_a.py",
        """
        import os
        def test_keeps(): [os.open("kept", os.O_CREAT | os.O_WRONLY) for _ in range(20)]
        def test_pure(): pass
        """,
    )
    assert reasons(project) == []
    assert (project.path / "kept").read_bytes() == b""


def test_a_shared_fixture_that_fakes_the_disk_does_not_keep_the_copy_from_working(project):
    project.write(
        "test_a.py",
        """
        import os, pytest, sqlite3, threading
        @pytest.fixture(scope="session", autouse=True)
        def once(): os.system("true")
        @pytest.fixture(scope="session", autouse=True)
        def slow(once, fs_session): threading.Event().wait(1.1)
        @pytest.fixture(scope="module")
        def under_the_fake(): sqlite3.connect(":memory:").close()
        def test_not_shared(under_the_fake): pass
        def test_one(): pass
        def test_two(): open("faked", "w").close()
        """,
    )
    (reason,) = reasons(project, plugins=["pyfakefs.pytest_plugin"])
    assert reason.endswith("may only read files (under_the_fake)")


@pytest.mark.repeats
@pytest.mark.parametrize("options", [[], ["-n1"]])
def test_what_a_cache_hid_in_the_first_run_does_not_reach_data_in_the_second(
    project, data, options
):
    project.write(
        "test_a.py",
        f"""
        import contextlib, functools, os, pytest, sqlite3
        @functools.cache
        def rotate(): {ROTATE.format(data)}
        @pytest.fixture(scope="module")
        def rotated(): rotate()
        @pytest.fixture(scope="module")
        def swallows():
            with contextlib.suppress(BaseException): rotate()
        @pytest.fixture(scope="module")
        def scratch(): sqlite3.connect("made-by-the-run.db").close()
        @pytest.fixture(scope="session")
        def in_teardown(): yield; rotate()
        def test_fills_the_cache(): rotate()
        def test_teardown(in_teardown): pass
        def test_same_teardown(in_teardown): pass
        def test_leaks(): os.environ["LEFT"] = "1"
        def test_small_when_warm(): rotate()
        def test_medium_when_warm(): os.stat("."); rotate()
        def test_fixture(rotated): pass
        def test_same_fixture(rotated): pass
        def test_swallowed(swallows): pass
        def test_own_database(scratch, tmp_path): sqlite3.connect(tmp_path / "new.db").close()
        def test_pure(): pass
        """,
    )
    tests = project.report("--hermetic-suggest", *options, plugins=["xdist"]).tests
    assert data.with_suffix(".kept").read_text() == "the user's"
    assert {name: e["suggested_size"] for name, e in tests.items() if e["suggested_size"]} == {
        "test_fills_the_cache": "medium",
        "test_teardown": "small",
        "test_same_teardown": "small",
        "test_own_database": "medium",
        "test_pure": "small",
    }
    for name in "small_when_warm", "medium_when_warm", "fixture", "same_fixture", "swallowed":
        assert tests[f"test_{name}"]["suggestion_reason"].endswith("(test_a.py:4 in rotate)")


def test_a_set_up_of_any_kind_counts_as_a_fixture(project, data):
    project.write(
        "test_a.py",
        f"""
        import os, pytest, pytest_asyncio, unittest
        def work(): os.system("printf . >> {data}")
        @pytest_asyncio.fixture(scope="module")
        async def tidy(): work(); yield; work()
        def test_async(tidy): pass
        class Unit(unittest.TestCase):
            setUpClass = tearDownClass = classmethod(lambda cls: work())
            def test_unit(self): pass
        class TestPlain:
            def setup_class(cls): work()
            def test_plain(self): pass
        """,
    )
    project.write("test_b.py", "from test_a import work as setup_module\ndef test_module(): pass")
    option = "-oasyncio_default_fixture_loop_scope=module"
    found = reasons(project, option, plugins=["pytest_asyncio.plugin"])
    assert len(found) == 4
    assert "(setUpClass of Unit)" in "".join(found)
    assert data.read_text() == "the user's" + "." * 6


def test_a_project_that_lies_in_a_cache_folder_has_data_all_the_same(project):
    project.write("CACHEDIR.TAG", "")
    mine = project.write("inside/mine.txt", "the user's")
    project.write("inside/pytest.ini", "")
    project.write(
        "inside/test_a.py",
        f"""
        import os, pytest
        @pytest.fixture(scope="module")
        def adds(): text = open("{mine}").read(); open("{mine}", "w").write(text + "once")
        def test_it(adds): pass
        """,
    )
    assert "is not run twice (mine.txt)" in reasons(project, "inside")[0]
    assert mine.read_text() == "the user'sonce"
