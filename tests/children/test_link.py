import json
import os
import stat

import pytest

from pytest_hermetic._violation.link import Link

pytestmark = pytest.mark.medium


@pytest.fixture
def link(tmp_path):
    link = Link(Link.new_path(f"{tmp_path}/link-"))
    link.open_with(["a"], {"b": "\udcff"})
    return link


def test_it_is_json_in_a_folder_of_the_users_alone_and_leaves_nothing(link, tmp_path):
    (folder,) = tmp_path.iterdir()
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700 or os.name == "nt"
    Link(link.path).send("a notice")
    lines = (folder / "link.json").read_text().splitlines()
    assert list(map(json.loads, lines)) == [["a"], {"b": "\udcff"}, "a notice"]
    assert link.messages() == ["a notice"]
    link.remove()
    Link(link.path).send("too late")
    assert list(tmp_path.iterdir()) == []


def give_away(path):
    if os.geteuid():
        pytest.skip("only root can give a file away")
    os.chown(path, 1, 1)


def replace_with_a_symlink(path):
    os.rename(path, f"{path}.moved")
    os.symlink(f"{path}.moved", path)


@pytest.mark.not_on_windows("there, the temporary folder is the user's own")
@pytest.mark.parametrize("part", [str, os.path.dirname])
@pytest.mark.parametrize(
    "change", [give_away, replace_with_a_symlink, lambda path: os.chmod(path, 0o777)]
)
def test_one_that_somebody_else_could_have_made_is_neither_read_nor_written(link, part, change):
    size = os.path.getsize(link.path)
    change(part(link.path))
    link.send("a notice")
    assert (link.exists(), os.path.getsize(link.path)) == (False, size)
    with pytest.raises(OSError, match="link"):
        Link(link.path).messages()


@pytest.mark.parametrize("imports", ["socket", "psycopg2, pytest, socket"])
def test_a_violation_comes_back_from_a_pool_as_itself(project, imports):
    """psycopg2 makes the child load the guard before it imports pytest."""
    project.write(
        "jobs.py", f"import {imports}\ndef leave(): socket.socket().connect(('198.18.0.1', 1))"
    )
    project.write(
        "test_a.py",
        """
        import concurrent.futures, multiprocessing, pytest, jobs
        @pytest.mark.medium
        def test_it():
            context = multiprocessing.get_context("spawn")
            with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
                print("came back:", type(pool.submit(jobs.leave).exception()).__name__)
        """,
    )
    project.isolate_network()
    project.run("--hermetic=strict").stdout.fnmatch_lines(
        ["came back: NetworkAccessViolationError"]
    )


@pytest.mark.not_on_windows("Windows has no /dev/shm")
@pytest.mark.skipif(not os.access("/dev/shm", os.W_OK), reason="needs /dev/shm")
def test_a_test_does_not_find_its_link_in_the_usual_temporary_folder(project, monkeypatch):
    for name in ("TMPDIR", "TEMP", "TMP"):
        monkeypatch.delenv(name, raising=False)
    project.write(
        "test_a.py",
        """
        import subprocess, pytest
        @pytest.mark.medium
        def test_it(): subprocess.run("echo link: $PYTEST_HERMETIC_CHILD", shell=True)
        """,
    )
    project.run("-s").stdout.fnmatch_lines(["*link: /dev/shm/hermetic-test-*"])


def test_a_variable_of_the_users_with_a_likely_name_is_left_alone(project, monkeypatch):
    monkeypatch.setenv("HERMETIC_TEST", "1")
    project.write(
        "test_a.py", "import os\ndef test_it(): assert os.environ['HERMETIC_TEST'] == '1'"
    )
    project.run().assert_outcomes(passed=1)


@pytest.mark.large  # A medium test's child would pass on a link of its own.
def test_a_shell_gets_its_link_while_other_threads_start_programs(project):
    project.write(
        "test_a.py",
        """
        import os, pytest, subprocess, sys, threading
        sys.setswitchinterval(1e-6)
        HAS_LINK, TIMES = 'test -n "$PYTEST_HERMETIC_CHILD"', 150
        if os.name == "nt":
            HAS_LINK, TIMES = "if not defined PYTEST_HERMETIC_CHILD exit 1", 25
        begun, done, linked = threading.Event(), threading.Event(), []
        def of_no_test():
            begun.wait()
            while not done.is_set():
                linked.append(subprocess.run(HAS_LINK, shell=True).returncode == 0)
        (background := threading.Thread(target=of_no_test, daemon=True)).start()
        @pytest.mark.medium
        def test_it():
            failed = []
            def shells(): failed.extend(filter(None, (os.system(HAS_LINK) for _ in range(TIMES))))
            threads = [threading.Thread(target=shells) for _ in range(4)]
            begun.set()
            for step in threading.Thread.start, threading.Thread.join:
                for thread in threads: step(thread)
            done.set(), background.join()
            assert (failed, set(linked)) == ([], {False})
        """,
    )
    project.run("--hermetic=strict").assert_outcomes(passed=1)


def test_no_thread_gets_the_link_before_a_child_could_find_the_guard(project):
    project.write(
        "test_a.py",
        """
        import pytest, subprocess, sys
        from pytest_hermetic._children import launching
        from pytest_hermetic._guard.interpreter import INTERPRETER
        links, real = [], launching.pass_on_packages
        def pass_on(modules):
            links.append(INTERPRETER.running.blame.tests[0].link)
            real(modules)
        launching.pass_on_packages = pass_on
        @pytest.mark.medium
        def test_it():
            subprocess.run([sys.executable, "-c", ""], check=True)
            assert links == [None]
        """,
    )
    project.run("--hermetic=strict").assert_outcomes(passed=1)


@pytest.mark.windows
def test_a_link_that_cannot_be_removed_still_gives_its_violations(project, monkeypatch, tmp_path):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    project.write(
        "test_a.py",
        """
        import glob, os, pytest, subprocess, sys
        held = []
        @pytest.mark.medium
        def test_it():
            code = "import socket; socket.socket().connect(('198.18.0.1', 1))"
            subprocess.run([sys.executable, "-c", code])
            (folder,) = glob.glob(os.path.join(os.environ["TMPDIR"], "hermetic-test-*"))
            held.append(open(os.path.join(folder, "link.json" if os.name == "nt" else "x"), "a"))
        """,
    )
    project.isolate_network()
    result = project.run("--hermetic=strict")
    result.stdout.fnmatch_lines(["*NetworkAccessViolationError*", "*was left behind*"])
