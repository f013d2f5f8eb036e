"""After suggest, the project and the machine are as one plain run leaves them."""

import os
import shutil
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path

import psutil
import pytest

pytestmark = [
    pytest.mark.medium,
    pytest.mark.skipif(sys.platform == "win32", reason="needs a shell and links"),
]

WAYS = {"fork": [], "no fork": ["-pno_fork"], "xdist": ["-n1"]}
TESTS = """
    import pathlib
    def test_export():
        pathlib.Path("results/sub").mkdir(parents=True, exist_ok=True)
        pathlib.Path("results/sub/out.txt").write_text("the first run's")
    def test_one(): pass
    def test_two(): pass
"""
CHANGES = {
    "a folder is emptied": "shutil.rmtree('results'); os.mkdir('results')",
    "a program empties it": "os.system('rm -rf results; mkdir results')",
    "a folder is set aside": "os.rename('results', tempfile.mkdtemp(dir='.', prefix='old'))",
    "a file is written": "P('results/sub/out.txt').write_text('')",
    "through a link": "P('link').write_text('')",
    "a file is replaced": "P('new').write_text(''); os.replace('new', 'results/sub/out.txt')",
    "a link is replaced": "os.remove('link'); os.symlink('mine.txt', 'link')",
    "a mode is changed": "os.chmod('mine.txt', 0o400)",
    "a line is added": "open('results/sub/out.txt', 'a').write('more')",
    "files are made": "os.makedirs('a/b'); sqlite3.connect('a/b/c').execute('CREATE TABLE t (x)')",
    "a program keeps a copy": "os.system('cp mine.txt kept; rm mine.txt'); P('mine.txt').touch(); "
    "os.system('cp kept mine.txt; rm kept')",
    "a program swaps a file": "os.system('mv mine.txt kept; echo test > mine.txt'); "
    "P('mine.txt').write_text(''); os.system('mv kept mine.txt')",
}


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    return tmp_path


@pytest.fixture
def shop(project, temporary):
    project.write("no_fork.py", "import os; vars(os).pop('fork', None)")
    project.write("test_a.py", TESTS)
    project.write("mine.txt", "the user's")
    (project.path / "link").symlink_to("results/sub/out.txt")
    return project


def suggest(project, way):
    result = project.run("--hermetic-suggest", *WAYS[way], plugins=["xdist"])
    result.stdout.fnmatch_lines(["  2 of 2 in *"])
    return result


def tree(root):
    ignored = {"__pycache__", ".pytest_cache", "stdout", "stderr", "tmp"}
    return {
        path.relative_to(root): (
            path.lstat().st_mode,
            path.is_symlink() and os.readlink(path),
            path.is_file() and path.read_bytes(),
        )
        for path in root.rglob("*")
        if ignored.isdisjoint(path.relative_to(root).parts)
    }


@pytest.mark.repeats
@pytest.mark.parametrize(
    ("change", "way"),
    [*((each, "fork") for each in CHANGES), *((next(iter(CHANGES)), way) for way in [*WAYS][1:])],
)
def test_what_a_fixture_does_to_files_a_second_time_is_undone(shop, change, way):
    on_second_set_up(shop, "pass", CHANGES[change])
    shop.run("--hermetic=off")
    plain = tree(shop.path)
    shutil.rmtree(shop.path / "results")
    suggest(shop, way)
    assert tree(shop.path) == plain


def test_what_another_program_writes_meanwhile_is_kept(shop):
    shop.write("shared.log", "old\n")
    shop.write("other.sh", "echo theirs >> shared.log; echo edited > mine.txt; echo new > new.txt")
    on_second_set_up(shop, "pass", "open('shared.log', 'a').close(); os.system('sh other.sh')")
    suggest(shop, "fork")
    texts = [(shop.path / name).read_text() for name in ("shared.log", "mine.txt", "new.txt")]
    assert texts == ["old\ntheirs\n", "edited\n", "new\n"]


@pytest.mark.repeats
@pytest.mark.parametrize("way", WAYS)
def test_hooks_start_and_report_once(shop, way):
    shop.write("log", "")
    shop.write(
        "conftest.py",
        """
        import socket
        def note(config, text):
            if not hasattr(config, "workerinput"):
                with open("log", "a") as log: log.write(text)
        def pytest_configure(config):
            note(config, "configure ")
            if not hasattr(config, "workerinput"):
                config.add_cleanup(socket.create_server(("127.0.0.1", 0)).close)
        def pytest_sessionfinish(session): note(session.config, "finish ")
        def pytest_terminal_summary(config): note(config, "summary")
        def pytest_runtest_logreport(report):
            if report.when == "call" and not hasattr(report, "node"):
                with open("log", "a") as log: log.write(".")
        """,
    )
    suggest(shop, way)
    assert (shop.path / "log").read_text() == "configure ...finish summary"


@pytest.mark.repeats
@pytest.mark.parametrize("way", WAYS)
def test_a_fixtures_exit_handlers_run_once_for_each_set_up_and_no_others_do(shop, way):
    shop.write("log", "")
    shop.write(
        "conftest.py",
        """
        import atexit, pytest, weakref
        def note(text):
            with open("log", "a") as log: log.write(text)
        note("<"); atexit.register(note, ">")
        @pytest.fixture(scope="session", autouse=True)
        def service(pytestconfig):
            note("(["); atexit.register(note, ")"); pytestconfig.add_cleanup(lambda: note("]"))
            note("{"); weakref.finalize(note, note, "}")
        """,
    )
    suggest(shop, way)
    log = (shop.path / "log").read_text()
    assert [log.count(each) for each in "<([{"] == [log.count(each) for each in ">)]}"]
    assert log.count("(") == 2


@pytest.mark.repeats
@pytest.mark.parametrize("way", WAYS)
def test_a_program_that_a_second_set_up_leaves_running_is_stopped(shop, way):
    shop.write("children", "")
    on_second_set_up(shop, "pass", "os.system('sleep 100 & echo $! >> children')")
    suggest(shop, way)
    (child,) = map(int, (shop.path / "children").read_text().split())
    assert not psutil.pid_exists(child) or psutil.Process(child).status() == psutil.STATUS_ZOMBIE


def test_the_first_run_cannot_tell_that_a_copy_is_waiting(project):
    project.write(
        "test_a.py",
        """
        import os, pytest, socket, subprocess
        server = socket.create_server(("127.0.0.1", 0))
        child = subprocess.Popen(["cat"], stdin=subprocess.PIPE)
        def test_port():
            address = server.getsockname()
            server.close()
            socket.create_server(address).close()
        def test_pipe(): child.communicate(timeout=10)
        def test_no_child(tmp_path):
            with pytest.raises(ChildProcessError): os.waitpid(-1, os.WNOHANG)
        """,
    )
    project.run("--hermetic-suggest").assert_outcomes(passed=3)


def test_a_file_that_another_program_is_writing_is_not_lost_by_a_move(shop):
    shop.write("other.sh", "sleep 0.05; echo edited > mine.txt")
    on_second_set_up(shop, "pass", "os.system('sh other.sh'); os.rename('mine.txt', 'moved.txt')")
    suggest(shop, "fork")
    assert (shop.path / "moved.txt").read_text() == "edited\n"


@pytest.mark.slow
@pytest.mark.parametrize("first", ["", "db.execute('SELECT * FROM t')"])
@pytest.mark.parametrize("way", ["fork", "xdist"])
def test_a_database_that_was_opened_on_import_keeps_its_rows(shop, first, way):
    with closing(sqlite3.connect(shop.path / "dev.db", isolation_level=None)) as developer:
        developer.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t AS SELECT 'mine' x")
        on_second_set_up(shop, "pass", "db.executescript('CREATE TABLE u (x); DROP TABLE u')")
        with (shop.path / "conftest.py").open("a") as conftest:
            conftest.write(f"\ndb = sqlite3.connect('dev.db', isolation_level=None); {first}")
        result = shop.run("--hermetic-suggest", *WAYS[way], plugins=["xdist"])
        # The first copy lacks `db`, and the later one has no need to set the fixture up.
        words = "  2 of 2 in *" if way == "fork" else "*as the run begins (conftest*"
        result.stdout.fnmatch_lines([words])
        with closing(sqlite3.connect(shop.path / "dev.db")) as later:
            assert later.execute("SELECT * FROM t").fetchall() == [("mine",)]


def kept_in(result, words):
    (notice,) = (each for each in result.outlines if words in each)
    return Path(notice.rpartition(" ")[2].removesuffix("."))


def on_second_set_up(project, first, second, fixture="pass"):
    """`first` runs each time, and `second` only during confirming.

    They are in a library's import, the one place where a second run may still start a program.
    """
    code = f"from conftest import *\n{first}\nif os.path.exists('results'):\n    {second}"
    project.write("site-packages/library.py", code)
    project.write(
        "conftest.py",
        f"""
        import os, pytest, shutil, sqlite3, sys, tempfile
        from pathlib import Path as P
        sys.path.append(os.path.abspath("site-packages"))
        @pytest.fixture(scope="session", autouse=True)
        def prepare(): {fixture}
        @pytest.hookimpl(wrapper=True)
        def pytest_fixture_setup(fixturedef):
            if fixturedef.argname == "prepare":
                import library
            return (yield)
        """,
    )


@pytest.mark.repeats
@pytest.mark.parametrize(
    "use", ["os.chmod('mine.txt', 0o644)", "os.utime('mine.txt')", "open('mine.txt', 'r+').close()"]
)
def test_an_edit_stays_in_a_file_that_a_fixture_does_not_write(shop, use):
    shop.write("editor.sh", "echo edited > mine.txt")
    on_second_set_up(shop, use, "os.system('sh editor.sh')")
    if "r+" in use:
        time.sleep(2)  # A file's time counts as the run's until then.
    assert kept_in(suggest(shop, "fork"), "mine.txt changed").read_text() == "the user's"
    assert (shop.path / "mine.txt").read_text() == "edited\n"


@pytest.mark.parametrize("first", ["", "os.chmod('mine.txt', 0o644); "])
def test_an_edit_is_kept_aside_if_a_fixture_overwrites_the_file(shop, first):
    shop.write("editor.sh", "echo edited > mine.txt")
    on_second_set_up(
        shop, first + "open('mine.txt', 'w').write('made')", "os.system('sh editor.sh')"
    )
    assert kept_in(suggest(shop, "fork"), "mine.txt, which is put back").read_text() == "edited\n"
    assert (shop.path / "mine.txt").read_text() == "made"


def test_a_file_that_another_program_has_open_is_not_put_back(shop):
    on_second_set_up(shop, "open('mine.txt', 'w').write(str(os.path.exists('results')))", "pass")
    with (shop.path / "mine.txt").open("r+"):
        assert kept_in(suggest(shop, "fork"), "mine.txt changed").read_text() == "False"
    assert (shop.path / "mine.txt").read_text() == "True"


def make_database(project, journal):
    with closing(sqlite3.connect(project.path / "dev.db", isolation_level=None)) as db:
        db.executescript(f"PRAGMA journal_mode = {journal}; CREATE TABLE t (x UNIQUE)")


def rows_in(project):
    with closing(sqlite3.connect(project.path / "dev.db")) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return [x for (x,) in db.execute("SELECT x FROM t")]


INSERT = (
    "db = sqlite3.connect('dev.db', isolation_level=None); db.execute('INSERT INTO t SELECT {}')"
)


@pytest.mark.parametrize("journal", ["DELETE", "WAL"])
def test_rows_that_another_program_commits_are_not_rolled_back(shop, journal):
    make_database(shop, journal)
    shop.write("server.py", f"import sqlite3; {INSERT.format(1)}; db.close()")
    shop.write("test_b.py", f"import sqlite3\ndef test_it(): {INSERT.format(2)}; db.close()")
    first = "sqlite3.connect('dev.db').execute('SELECT * FROM t').connection.close()"
    on_second_set_up(shop, first, f"os.system('{sys.executable} server.py dev.db')")
    suggest(shop, "fork")
    assert sorted(rows_in(shop)) == [1, 2]


@pytest.mark.repeats
@pytest.mark.parametrize("way", ["fork", "xdist"])
@pytest.mark.parametrize(("journal", "end"), [("DELETE", "db.close()"), ("WAL", "os.kept = db")])
def test_a_fixture_that_changes_an_older_database_is_not_run_twice(shop, journal, end, way):
    make_database(shop, journal)
    on_second_set_up(shop, "pass", "pass", f"{INSERT.format('random()')}; {end}")
    result = shop.run("--hermetic-suggest", *WAYS[way], plugins=["xdist"])
    reasons = ["*not confirmed as small: *is not run twice (prepare)"] * 2
    result.stdout.fnmatch_lines(reasons if way == "xdist" else ["  2 of 2 in *"])
    assert len(rows_in(shop)) == 1


@pytest.mark.repeats
@pytest.mark.parametrize("way", ["fork", "xdist"])
def test_a_database_that_the_run_has_made_is_put_back_without_a_word(shop, way):
    create = "sqlite3.connect('dev.db').execute('CREATE TABLE IF NOT EXISTS t (x)')"
    on_second_set_up(shop, f"{create}; {INSERT.format('random()')}; db.close()", "pass")
    suggest(shop, way).stdout.no_fnmatch_line("*kept as*")
    assert len(rows_in(shop)) == 1


def test_a_new_file_in_the_project_is_moved_aside(shop):
    on_second_set_up(shop, "pass", "with open('archive', 'w') as file: file.write('rows')")
    assert kept_in(suggest(shop, "fork"), "archive, which is moved").read_text() == "rows"
    assert not (shop.path / "archive").exists()


@pytest.mark.repeats
@pytest.mark.parametrize("way", WAYS)
def test_a_database_that_the_first_run_has_open_stays_whole(shop, way):
    shop.write(
        "conftest.py",
        """
        import os, pytest, sqlite3, time
        @pytest.fixture(scope="session", autouse=True)
        def prepare(pytestconfig):
            db, rows = sqlite3.connect("dev.db"), [[os.urandom(99)] for _ in range(99)]
            db.executescript("PRAGMA journal_mode = WAL; CREATE TABLE IF NOT EXISTS t (x UNIQUE)")
            with db: db.executemany("INSERT INTO t VALUES (?)", rows)
            if os.path.exists("results"):
                db.close()
            else:  # An xdist worker does this just after confirming has begun.
                as_a_plugin(pytestconfig.add_cleanup, lambda: (time.sleep(0.2), db.close()))
        as_a_plugin = eval("lambda add, handler: add(handler)")
        """,
    )
    suggest(shop, way)
    assert len(rows_in(shop)) in (99, 2 * 99)


def test_what_a_worker_removes_as_it_ends_stays_removed(shop):
    shop.write(
        "conftest.py",
        """
        import atexit, os, pytest, time
        @pytest.fixture(scope="session", autouse=True)
        def prepare():
            if not os.path.exists("results"):
                open("lock", "x").close()
                as_a_plugin(atexit.register, lambda: (time.sleep(0.2), os.remove("lock")))
            else:
                assert not os.path.exists("lock")
        as_a_plugin = eval("lambda add, handler: add(handler)")
        """,
    )
    suggest(shop, "xdist")
    assert not (shop.path / "lock").exists()


@pytest.mark.repeats
@pytest.mark.parametrize("way", ["fork", "xdist"])
@pytest.mark.parametrize("swap", ["cp -r data/. backup; echo test > data/a.txt", "mv data backup"])
def test_a_fixture_whose_program_sets_a_file_aside_is_not_run_twice(shop, swap, way):
    shop.write("data/a.txt", "the user's")
    shop.write("swap.sh", swap)
    shop.write(
        "conftest.py",
        """
        import os, pytest
        @pytest.fixture(scope="session")
        def swap(): os.system("sh swap.sh")
        def pytest_unconfigure(config):
            if not hasattr(config, "workerinput"): os.system("cp -r backup/. data")
        """,
    )
    shop.write("test_b.py", "def test_swapped(swap): pass")
    suggest(shop, way).stdout.fnmatch_lines(
        ["*test_swapped", "*not confirmed as small: *is not run twice (swap)"]
    )
    assert (shop.path / "data/a.txt").read_text() == "the user's"


def test_nor_is_one_that_changes_a_file_elsewhere_in_the_repository(shop):
    shop.write(".git/HEAD", "")
    shop.write("backend/pytest.ini", "")
    shop.write(
        "backend/test_b.py",
        """
        import os, pytest
        @pytest.fixture(scope="module")
        def swap(): open("mine.txt", "w").write(TEXT + "test")
        TEXT = open("mine.txt").read()
        def test_swapped(swap): pass
        """,
    )
    shop.run("--hermetic-suggest", "backend").stdout.fnmatch_lines("*run twice (../mine.txt)")
    assert (shop.path / "mine.txt").read_text() == "the user'stest"


def test_an_open_log_or_a_file_that_a_hook_removes_keeps_none_from_running_twice(shop):
    shop.write("stale", "")
    fixture = "P('new').touch(); os.log = open('mine.txt', 'a'); print(file=os.log, flush=True)"
    on_second_set_up(shop, "pass", "pass", fixture)
    with (shop.path / "conftest.py").open("a") as conftest:
        conftest.write("\ndef pytest_sessionstart(): P('stale').unlink(missing_ok=True)")
    result = suggest(shop, "no fork")
    result.stdout.no_fnmatch_line("*not confirmed*")
    result.stdout.fnmatch_lines(["Confirming added to *mine.txt, after byte 11. *"])


def test_what_a_program_leaves_is_named(shop, temporary):
    made = "import tempfile; os.system(f'touch new {tempfile.mkdtemp()}/x')"
    on_second_set_up(shop, "pass", made)
    (notice,) = (each for each in suggest(shop, "fork").outlines if "A program made" in each)
    (folder,) = temporary.iterdir()
    assert {*notice.rpartition(": ")[2][:-1].split(", ")} == {f"{shop.path}/new", str(folder)}


@pytest.mark.repeats
@pytest.mark.parametrize("is_older", [False, True])
@pytest.mark.parametrize(
    "swap",
    [
        "os.system('cp mine.db backup; echo test > mine.db')",
        "subprocess.run(['cp', 'mine.db', 'backup']); empty()",
        "connect('mine.db').backup(connect('file:backup', uri=True)); empty()",
    ],
    ids=["a shell", "a program", "SQLite"],
)
def test_a_backup_that_a_hook_restores_is_not_overwritten(shop, swap, is_older):
    if is_older:
        shop.write("backup", "")
    with closing(sqlite3.connect(shop.path / "mine.db", isolation_level=None)) as db:
        db.execute("CREATE TABLE t AS SELECT 'mine' x")
    shop.write(
        "conftest.py",
        f"""
        import os, pytest, subprocess
        from sqlite3 import connect
        def empty(): connect("mine.db").execute("DROP TABLE IF EXISTS t")
        @pytest.fixture(scope="session", autouse=True)
        def swap(): {swap}
        def pytest_unconfigure(): os.replace("backup", "mine.db")
        """,
    )
    shop.run("--hermetic-suggest").assert_outcomes(passed=3)
    with closing(sqlite3.connect(shop.path / "mine.db")) as db:
        assert db.execute("SELECT * FROM t").fetchall() == [("mine",)]


def test_output_that_changes_for_no_known_reason_is_left_alone_and_its_copy_kept(shop):
    shop.write("script.sh", "echo changed > out.txt")
    on_second_set_up(shop, "pass", "os.system('sh script.sh')")
    shop.write("test_a.py", TESTS.replace("results/sub/out.txt", "out.txt"))
    assert kept_in(suggest(shop, "fork"), "out.txt changed").read_text() == "the first run's"
    assert (shop.path / "out.txt").read_text() == "changed\n"


def test_nothing_is_left_in_the_temporary_folder(shop, temporary):
    shop.write("set-ups.log", "")
    on_second_set_up(shop, "pass", "os.system('true')")
    with (shop.path / "conftest.py").open("a") as conftest:
        conftest.write("""
@pytest.fixture(scope="session", autouse=True)
def scratch(prepare, tmp_path_factory):
    if os.path.exists("results"):
        tempfile.mkstemp(), open(tempfile.mkdtemp() + "/x", "w")
        tmp_path_factory.mktemp("x")
        with open("set-ups.log", "a") as log: log.write("second")
""")
    suggest(shop, "fork")
    assert (shop.path / "set-ups.log").read_text() == "second"
    assert list(temporary.iterdir()) == []


def test_a_plugin_that_stores_reports_and_finalizers_gets_those_of_a_plain_run(shop):
    shop.write(
        "conftest.py",
        """
        import pytest
        def note(*words):
            with open("stored", "a") as file: print(*words, file=file)
        def pytest_runtest_logreport(report): note(report.nodeid, vars(report).get("hermetic"))
        @pytest.fixture(autouse=True)
        def own(request):
            yield
            note(len(request._fixturedef._finalizers))
        @pytest.fixture(autouse=True, scope="module")
        def wider(): yield
        @pytest.hookimpl(wrapper=True)
        def pytest_fixture_setup(fixturedef):
            value = yield
            note(fixturedef.argname, len(fixturedef._finalizers))
            return value
        """,
    )
    stored = []
    for options in ([], ["--hermetic-suggest"]):
        shop.run(*options)
        stored.append((shop.path / "stored").read_text())
        (shop.path / "stored").unlink()
    assert stored[1] == stored[0]


def test_no_spare_is_kept_of_a_plugins_own_output(shop, temporary):
    shop.write(
        "site-packages/recording.py",
        "def pytest_runtest_makereport():\n    with open('record', 'a') as file: file.write('.')",
    )
    shop.write(
        "conftest.py", "import sys; sys.path.append('site-packages')\npytest_plugins = 'recording'"
    )
    suggest(shop, "fork").stdout.no_fnmatch_line("* is kept as *")
    assert (shop.path / "record").read_text() == "." * 9
    assert [*temporary.glob("hermetic-*")] == []


@pytest.mark.repeats
@pytest.mark.parametrize(
    ("ending", "way"),
    [
        ("def pytest_sessionfinish(): restore()", "fork"),
        ("def pytest_unconfigure(): restore()", "xdist"),
        ("def pytest_configure(config): config.add_cleanup(restore)", "fork"),
        ("atexit.register(restore)", "fork"),
        ("def pytest_terminal_summary(): restore()", "fork"),
    ],
)
def test_what_is_set_aside_elsewhere_for_the_end_of_the_run_is_restored(
    shop, tmp_path_factory, ending, way
):
    (data := tmp_path_factory.mktemp("elsewhere") / "data").write_text("the user's")
    shop.write("swap.sh", f"cp {data} {data}.kept; echo test > {data}")
    shop.write(
        "sub/conftest.py",
        f"""
        import atexit, os, pytest
        @pytest.fixture(scope="session")
        def swap(): os.system("sh swap.sh")
        def restore(): os.system("mv {data}.kept {data}")
        {ending}
        """,
    )
    shop.write("sub/test_b.py", "def test_swapped(swap): pass")
    suggest(shop, way).stdout.fnmatch_lines("*not confirmed as small: *not run twice (swap)")
    assert data.read_text() == "the user's"


def test_a_session_fixtures_service_keeps_no_test_from_being_confirmed(shop):
    start = "import atexit, subprocess; atexit.register(subprocess.Popen(['sleep', '9']).kill)"
    on_second_set_up(shop, "pass", "pass", start)
    suggest(shop, "fork").stdout.no_fnmatch_line("*not confirmed*")


def test_lines_that_are_cut_from_a_new_log_are_kept(shop):
    shop.write("server.sh", "echo theirs >> new.log")
    on_second_set_up(shop, "print('ours', file=open('new.log', 'a'))", "os.system('sh server.sh')")
    assert kept_in(suggest(shop, "fork"), "new.log, which").read_text() == "ours\nours\ntheirs\n"
    assert (shop.path / "new.log").read_text() == "ours\n"


def test_a_fixture_that_adds_to_an_older_file_is_not_run_twice(shop):
    on_second_set_up(shop, "pass", "pass", "open('mine.txt', 'a').write(' and more')")
    shop.run("--hermetic-suggest", "-pno_fork").stdout.fnmatch_lines("*not run twice (mine.txt)")
    assert (shop.path / "mine.txt").read_text() == "the user's and more"


@pytest.mark.repeats
@pytest.mark.parametrize("way", ["fork", "xdist"])
@pytest.mark.parametrize(
    ("place", "set_up", "beginning"),
    [
        ("project", "os.system('true')", "def pytest_configure(): "),
        ("elsewhere", "pass", "def pytest_configure(): "),
        ("elsewhere", "os.system('true')", ""),
    ],
)
def test_a_teardown_that_restores_what_the_run_set_aside_is_not_run_twice(
    shop, tmp_path_factory, place, set_up, beginning, way
):
    data = (shop.path if place == "project" else tmp_path_factory.mktemp(place)) / "data"
    data.mkdir()
    (data / "a.txt").write_text("the user's")
    shop.write(
        "sub/conftest.py",
        f"""
        import os, pytest
        {beginning}os.system("mv {data} {data}.kept")
        @pytest.fixture(scope="session", autouse=True)
        def restore():
            {set_up}
            yield
            os.system("rm -rf {data}; mv {data}.kept {data}")
        """,
    )
    shop.write("sub/test_b.py", "def test_first(): pass\ndef test_last(): pass")
    result = shop.run("--hermetic-suggest", *WAYS[way], plugins=["xdist"])
    result.stdout.fnmatch_lines(["*not confirmed as small: *not run twice (restore)"] * 2)
    assert ("a second process would repeat" in result.stdout.str()) == (way == "xdist")
    assert (data / "a.txt").read_text() == "the user's"


def test_a_fixture_with_a_database_in_memory_runs_twice(shop):
    fixture = "sqlite3.connect(':memory:').execute('CREATE TABLE t (x)')"
    on_second_set_up(shop, "pass", "pass", fixture)
    suggest(shop, "no fork").stdout.no_fnmatch_line("*not confirmed*")


def test_a_fixture_that_looks_at_the_selection_confirms_nothing(shop):
    shop.write(
        "conftest.py",
        """
        import pytest, sqlite3
        @pytest.fixture(scope="session", autouse=True)
        def seed(request):
            sqlite3.connect(":memory:" if len(request.session.items) > 2 else "dev.db").close()
        """,
    )
    shop.run("--hermetic-suggest").stdout.fnmatch_lines(["*which tests are selected (seed)"] * 2)


@pytest.mark.parametrize(("has_hook", "way"), [(True, "fork"), (True, "no fork"), (False, "fork")])
def test_a_folder_that_a_link_has_replaced_is_not_lost(shop, has_hook, way):
    shop.write("data/a.txt", "the user's")
    shop.write(
        "conftest.py",
        f"""
        import os, pytest, shutil
        @pytest.fixture(scope="session", autouse=True)
        def scratch(tmp_path_factory):
            shutil.rmtree("real", ignore_errors=True)
            os.rename("data", "real")
            os.symlink(tmp_path_factory.mktemp("scratch"), "data")
        if {has_hook}:
            def pytest_unconfigure(config):
                if not hasattr(config, "workerinput"): os.remove("data"); os.rename("real", "data")
        """,
    )
    result = shop.run("--hermetic-suggest", *WAYS[way])
    assert ("is not run twice (data/a.txt)" in result.stdout.str()) == (way == "no fork")
    folder = shop.path / ("data" if has_hook else "real")
    assert not folder.is_symlink()
    assert (folder / "a.txt").read_text() == "the user's"
