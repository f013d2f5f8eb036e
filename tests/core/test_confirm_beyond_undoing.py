"""What a copy of a file would not undo is stopped in a second run."""

import os
import subprocess
import sys

import pytest

pytestmark = [
    pytest.mark.medium,
    pytest.mark.skipif(sys.platform != "linux", reason="needs a fork, and /proc"),
]

TESTS = "def test_file(tmp_path): pass\ndef test_pure(): pass\n"


@pytest.fixture
def home(project, tmp_path_factory, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    project.write("no_fork.py", "import os; del os.fork")
    project.write("test_a.py", TESTS)
    return tmp_path_factory.mktemp("home")


def with_fixture(project, code, before="", scope="module"):
    project.write(
        "conftest.py",
        f"""
        import mmap, os, pytest, shutil, signal
        {before}
        @pytest.fixture(scope="{scope}", autouse=True)
        def prepare(): {code}
        """,
    )


def reason(project, *options):
    tests = project.report("--hermetic-suggest", *options, plugins=["xdist"]).tests
    return tests["test_pure"]["suggestion_reason"]


@pytest.mark.repeats
@pytest.mark.parametrize("options", [[], ["-n1"]])
def test_a_folder_outside_the_project_is_not_deleted_and_made_again(project, home, options):
    (home / "app").mkdir()
    (home / "app/data").write_text("the user's")
    os.link(home / "app/data", home / "link")
    rotate = "shutil.rmtree(OLD, ignore_errors=True); os.rename(NEW, OLD); os.mkdir(NEW)"
    with_fixture(project, rotate, f"NEW, OLD = '{home}/app', '{home}/old'", "session")
    ending = f"may not move or delete {home}/old)" if options else "is quick"
    assert reason(project, *options).endswith(ending)
    assert (home / "old/data").samefile(home / "link")


def test_a_second_run_may_delete_what_it_has_made_itself_anywhere(project, home):
    with_fixture(project, f"os.makedirs('{home}/a/b'); yield; shutil.rmtree('{home}/a')")
    assert reason(project).startswith("small")


def test_a_file_that_is_being_written_is_not_deleted_and_made_again(project, home):
    project.write(
        "conftest.py",
        """
        import os, pytest, shutil
        log = None
        @pytest.fixture(scope="module", autouse=True)
        def prepare():
            global log
            shutil.rmtree("out", ignore_errors=True); os.mkdir("out"); log = open("out/log", "w")
        def pytest_unconfigure(): log.write("the last line"); log.close()
        """,
    )
    assert reason(project).endswith("out/log)")
    assert (project.path / "out/log").read_text() == "the last line"


def test_a_named_pipe_is_written_once(project, home):
    os.mkfifo(pipe := home / "jobs")
    with_fixture(project, f"open('/dev/null', 'w').close(); open('{pipe}', 'w').write('job')")
    with open(pipe, "r+b", buffering=0) as jobs:
        assert reason(project).endswith(f"may not write to {pipe})")
        assert jobs.read(100) == b"job"


def test_an_older_process_gets_no_second_signal(project, home):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as server:
        with_fixture(project, f"os.kill({server.pid}, 0); os.kill({server.pid}, signal.SIGCONT)")
        assert reason(project).endswith(f"may not send a signal to the process {server.pid})")
        with_fixture(project, f"os.kill({server.pid}, 0); os.kill(os.getpid(), signal.SIGCONT)")
        assert reason(project).startswith("small")


@pytest.mark.repeats
@pytest.mark.parametrize("options", [[], ["-n1"], ["-pno_fork"]])
def test_a_file_that_was_mapped_on_import_is_changed_once(project, home, options):
    (counter := home / "counter").write_text("0")
    mapped = f"file = open('{counter}', 'r+b'); memory = mmap.mmap(file.fileno(), 0)"
    with_fixture(project, "memory[0] += 1", mapped)
    assert reason(project, *options).endswith(f"({counter})" if options else "is quick")
    assert counter.read_text() == "1"


@pytest.mark.repeats
@pytest.mark.parametrize(
    "code", ["def pytest_sessionfinish(): {}", "atexit.register(lambda: {})"], ids=["hook", "exit"]
)
def test_the_end_of_a_run_reaches_data_as_in_a_plain_run(project, home, code):
    project.write("conftest.py", "import atexit, os\n" + code.format("os.system('sh count.sh')"))
    project.write("count.sh", f"printf . >> {home}/runs")
    assert reason(project, "-pno_fork").startswith("small")
    assert (home / "runs").read_text() == "."
    assert reason(project, "-n1").startswith("small")
    assert (home / "runs").read_text() == "..."


def test_under_xdist_a_driver_that_a_conftest_uses_on_import_is_used_as_in_a_plain_run(project):
    connect = "import duckdb; db = duckdb.connect('dev.db')"
    project.python(f"{connect}; db.execute('CREATE TABLE runs (x int)').close()")
    insert = "duckdb.connect('dev.db').execute('INSERT INTO runs VALUES (1)').close()"
    project.write("conftest.py", f"import duckdb\n{insert}")
    project.write("test_a.py", TESTS)
    assert reason(project, "-n1").endswith("as the run begins (conftest.py:2)")
    count = "print(db.execute('SELECT count(*) FROM runs').fetchone())"
    assert project.python(f"{connect}; {count}") == ["(2,)"]


def test_memory_that_is_shared_with_children_is_not_shared_with_the_copy(project, home):
    project.write(
        "conftest.py",
        """
        import mmap, multiprocessing, pytest
        value, memory = multiprocessing.Value("i", 5), mmap.mmap(-1, 1)
        @pytest.fixture(autouse=True)
        def count():
            with value.get_lock(): assert value.value >= 5; value.value += 1; memory[0] += 1
        def pytest_unconfigure(): open("counts", "w").write(f"{value.value} {memory[0]}")
        """,
    )
    assert reason(project).startswith("small")
    assert (project.path / "counts").read_text() == "7 2"


def test_a_second_set_ups_socket_and_pipe_are_removed(project, home):
    code = "os.chdir(tempfile.mkdtemp(dir=HOME)); socket.socket(socket.AF_UNIX).bind('s')"
    code += "; os.mkfifo('p')"
    with_fixture(project, code, f"import socket, tempfile; HOME = '{home}'")
    assert reason(project).startswith("small")
    assert len([*home.iterdir()]) == 1


def test_a_file_that_was_opened_on_import_is_read_from_the_same_place_by_each_run(project):
    project.write("lines.txt", "1\n2\n3\n4\n")
    project.write(
        "conftest.py",
        """
        import pytest
        lines = open("lines.txt", "rb", buffering=0)
        lines.readline()
        @pytest.fixture(scope="module")
        def line(): return lines.readline()
        def pytest_unconfigure():
            with open("rest.txt", "wb") as rest: rest.write(lines.read())
        """,
    )
    project.write(
        "test_a.py",
        """
        import functools, os
        source = functools.cache(lambda: os.stat(__file__))
        def test_fills(): source()
        def test_line(line): assert line == b"2\\n"
        def test_needs(line): source()
        """,
    )
    result = project.run("--hermetic-suggest")
    result.stdout.fnmatch_lines(["  2 of 2 in *"])
    assert (project.path / "rest.txt").read_text() == "3\n4\n"
