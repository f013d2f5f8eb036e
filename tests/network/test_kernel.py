"""`--hermetic-kernel`. Each run has a network of its own, with one other host."""

import os
import signal
import subprocess
import sys
import time

import pytest

from support import needs
from support.runs import OWN_NETWORK, outcomes

pytestmark = [
    pytest.mark.large,
    pytest.mark.fresh,
    pytest.mark.skipif(sys.platform != "linux", reason="only Linux has seccomp"),
]

KERNEL = "--hermetic=strict", "--hermetic-kernel"
BLOCK = "-ohermetic_network_outside_tests=block"
FAR = '''
    """Each way to the other host returns whether it got there. Nothing listens on it."""
    import ctypes, errno, socket, struct, subprocess, sys
    def bash(host="198.18.0.1", port=8080, kind="tcp"):
        done = subprocess.run(["bash", "-c", f"p={port}; : <>/dev/{kind}/{host}/$p"], stderr=-1)
        return b"unreachable" not in done.stderr
    def compiled():
        libc = ctypes.CDLL(None, use_errno=True)
        address = struct.pack("=H", 2) + struct.pack("!H4B8x", 8080, 198, 18, 0, 1)
        with socket.socket() as sock:
            libc.connect(sock.fileno(), address, 16)
        return ctypes.get_errno() == errno.ECONNREFUSED
    def bare_python(code):
        code = f"from socket import *; s = socket(AF_INET, SOCK_DGRAM); {code}"
        return subprocess.run([sys.executable, "-S", "-c", code], stderr=-1).returncode == 0
    def sendto(): return bare_python("s.sendto(b'a', ('198.18.0.1', 8080))")
    def sendmsg(): return bare_python("s.sendmsg([b'a'], [], 0, ('198.18.0.1', 8080))")
    def python():
        try:
            socket.create_connection(("198.18.0.1", 8080))
        except Exception as error:
            return isinstance(error, ConnectionRefusedError)
    def child():
        code = "import far; assert far.python()"
        return subprocess.run([sys.executable, "-c", code]).returncode == 0
    def curl():
        done = subprocess.run(["curl", "-v", "--noproxy", "*", "198.18.0.1:8080"], stderr=-1)
        return b"refused" in done.stderr
    '''
WAYS = ("bash", "compiled", "sendto", "sendmsg", "python", "child", "curl")


@pytest.fixture
def app(project):
    project.isolate_network()
    project.write("pytest.ini", "[pytest]\npythonpath = .")
    project.write("far.py", FAR)
    return project


@pytest.mark.everywhere
@pytest.mark.parametrize(
    "flags",
    [[], ["--hermetic=warn"], pytest.param(["-n2"], marks=pytest.mark.slow)],
    ids=["strict", "warn", "xdist"],
)
def test_each_way_out_is_one_violation_of_the_test_that_took_it(app, flags):
    needs.program("curl")
    app.write(
        "test_a.py",
        f"""
        import far, pytest
        pytestmark = pytest.mark.parametrize("way", {WAYS})
        @pytest.mark.medium
        def test_medium(way):
            if getattr(far, way)(): open(f"reached-{{way}}", "w").close()
        @pytest.mark.large
        def test_large(way): assert getattr(far, way)()
        def test_unsized(way): assert getattr(far, way)()
        """,
    )
    result = app.report(*KERNEL, BLOCK, *flags, plugins=["xdist.plugin"])
    is_warn = "--hermetic=warn" in flags
    for name, test in result.tests.items():
        is_medium = name.startswith("test_medium")
        assert [each["count"] for each in test["violations"]] == [1] * is_medium, name
        assert test["outcome"] == ("failed" if is_medium and not is_warn else "passed"), name
    assert len([*app.path.glob("reached-*")]) == len(WAYS) * is_warn
    assert result.json["outside_tests"] == result.json["summary"]["notices"] == []
    details = [result.tests[f"test_medium[{way}]"]["violations"][0]["detail"] for way in WAYS[:2]]
    assert details == [
        "connect to 198.18.0.1:8080, in the program bash",
        "connect to 198.18.0.1:8080, in compiled code",
    ]


def test_what_stays_here_or_is_allowed_passes(app):
    app.write(
        "test_a.py",
        """
        import far, pytest, socket
        pytestmark = pytest.mark.medium
        def test_loopback(): assert far.bash("127.0.0.1")
        def test_a_name_server(): assert far.bash(port=53)
        def test_a_programs_look_for_a_route(): assert not far.bash(kind="udp")
        def test_pythons_look_for_a_route():
            with socket.socket(type=socket.SOCK_DGRAM) as sock: sock.connect(("198.18.0.1", 9))
        """,
    )
    assert app.run(*KERNEL, BLOCK).ret == 0
    app.write(
        "test_a.py", "import far, pytest\n@pytest.mark.medium\ndef test_it(): assert far.bash()"
    )
    assert app.run(*KERNEL, "--allow-network-hosts=198.18.0.0/24").ret == 0


def test_the_name_that_was_looked_up_is_shown(app):
    app.write(
        "test_a.py",
        r"""
        import far, pytest
        @pytest.mark.medium
        def test_it():
            far.bare_python(
                "s.sendto(bytes(12) + b'\\3cdn\\4test\\0', ('127.0.0.1', 53));"
                "create_connection(('198.18.0.1', 443))"
            )
        """,
    )
    app.run(*KERNEL).stdout.fnmatch_lines(
        ["*198.18.0.1:443, in the *, after a look-up of cdn.test"]
    )


@pytest.mark.parametrize("setting", ["report", "allow"])
def test_the_python_guards_verdict_stands_and_opens_nothing_else(app, setting):
    app.write("rates.py", "import far\nassert far.python() and far.compiled()")
    app.write(
        "test_a.py",
        """
        import queue, threading, far, pytest
        pytestmark = pytest.mark.medium
        jobs, answers = queue.Queue(), queue.Queue()
        def export():
            while jobs.get(): answers.put(far.python())
        threading.Thread(target=export, daemon=True).start()
        @pytest.fixture(scope="session")
        def account(): assert far.python() and far.bash()
        def test_a_thread(): jobs.put(1); assert answers.get()
        def test_an_import(): import rates
        def test_after_a_thread(): jobs.put(1); answers.get(); assert not far.compiled()
        def test_after_a_fixture(account): assert not far.compiled()
        def test_after_a_refusal(): assert not far.python(); open(f"reached-{far.compiled()}", "w")
        """,
    )
    result = app.report(*KERNEL, f"-ohermetic_network_outside_tests={setting}")
    for name, outcome in outcomes(result).items():
        assert outcome == ("failed" if "after" in name else "passed"), name
    assert "AssertionError" not in result.stdout.str()
    assert (app.path / "reached-False").exists()
    assert len(result.json["outside_tests"]) == (setting == "report")


@pytest.mark.parametrize("source", ["far.bash()", "atexit.register(far.bash)"])
def test_a_program_outside_tests_fails_a_run_that_blocks_it(app, source):
    app.write("conftest.py", f"import atexit, far\n{source}")
    app.write("test_a.py", "def test_it(): pass")
    result = app.run(*KERNEL, BLOCK)
    assert result.ret == 1
    assert "198.18.0.1:8080, in the program bash" in result.stdout.str() + result.stderr.str()


def test_an_older_program_is_charged_to_the_running_test_and_suggest_sees_it(app):
    app.write(
        "test_a.py",
        """
        import subprocess, pytest
        @pytest.fixture(scope="session")
        def browser():
            script = "while read host; do (: <>/dev/tcp/$host/80); echo; done"
            with subprocess.Popen(["bash", "-c", script], stdin=-1, stdout=-1, bufsize=0) as bash:
                yield lambda host: (bash.stdin.write(host + b"\\n"), bash.stdout.readline())
        def test_here(browser): browser(b"127.0.0.1")
        def test_there(browser): browser(b"198.18.0.1")
        """,
    )
    tests = app.report("--hermetic-suggest", "--hermetic-kernel").tests
    assert [test["suggested_size"] for test in tests.values()] == ["small", "large"]


@pytest.mark.parametrize(("may_reach", "status"), [("", 1), ("redis://localhost:6379", 0)])
def test_private_closes_the_usual_port_to_any_program_in_any_mode(app, may_reach, status):
    app.write(
        "pyproject.toml",
        f"[tool.pytest-hermetic.workers]\nprivate='redis'\nmay_reach='{may_reach}'",
    )
    app.write(
        "test_a.py",
        """
        import select, socket, far
        def test_it():
            with socket.create_server(("127.0.0.1", 6379)) as server:
                far.bash("127.0.0.1", 6379)
                print("reached:", bool(select.select([server], [], [], 0)[0]))
        """,
    )
    result = app.run("--hermetic=off", "--hermetic-kernel", "-rA")
    assert result.ret == status
    result.stdout.fnmatch_lines(
        ["*in the program bash*may_reach."] * status + [f"reached: {not status}"]
    )


def test_a_program_that_outlives_the_run_can_connect_and_is_not_waited_for(app):
    later = "until [ -e go ]; do sleep 0.05; done; (: <>/dev/tcp/198.18.0.1/80) 2>said; mv said end"
    app.write(
        "test_a.py",
        f"import subprocess\ndef test_it(): subprocess.Popen(['bash', '-c', {later!r}])",
    )
    assert app.run(*KERNEL).ret == 0
    app.write("go", "")
    wait_for(app.path / "end")
    assert "Connection refused" in (app.path / "end").read_text()


def wait_for(path):
    deadline = time.monotonic() + 60
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [("kill", "SIGINT", 2), ("killpg", "SIGINT", 2), ("kill", "SIGTERM", -15)],
)
def test_a_signal_reaches_pytest_once(app, send, number, status):
    app.write(
        "test_a.py",
        """
        import signal, time, pytest
        signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
        @pytest.fixture
        def slow_teardown():
            yield
            time.sleep(0.3)
            open("torn-down", "w").close()
        def test_it(slow_teardown):
            open("started", "w").close()
            time.sleep(60)
        """,
    )
    command = [*OWN_NETWORK, sys.executable, "-m", "pytest", "-p", "hermetic", *KERNEL]
    with subprocess.Popen(command, start_new_session=True, stdout=subprocess.PIPE) as run:
        wait_for(app.path / "started")
        getattr(os, send)(run.pid, getattr(signal, number))
        run.communicate(timeout=30)
    assert (run.returncode, (app.path / "torn-down").exists()) == (status, status == 2)


def test_where_it_cannot_work_it_says_why(app):
    words = [
        sys.executable,
        "-m",
        "pytest",
        "-p",
        "hermetic",
        "--hermetic-kernel",
        "--version",
        "-V",
    ]
    app.write("test_a.py", f"import subprocess\ndef test_it(): subprocess.run({words})")
    app.run(*KERNEL, "-s").stderr.fnmatch_lines(["*cannot work here: a process above this one*"])
    code = "import pytest; raise SystemExit(pytest.main(['-p', 'hermetic', '--hermetic-kernel']))"
    result = app.run_python(code)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines(["*cannot work here: pytest is not the main program*"])


def test_a_program_whose_memory_cannot_be_read_gets_a_notice(app):
    app.isolate_network(as_root=False)
    code = "import ctypes; ctypes.CDLL(None).prctl(4, 0); s.sendto(b'a', ('127.0.0.1', 9))"
    app.write("test_a.py", f"import far\ndef test_it(): assert far.bare_python({code!r})")
    (notice,) = app.report(*KERNEL).json["summary"]["notices"]
    assert "may not read the memory of the program python" in notice


def test_a_plugins_native_thread_does_not_go_on_in_the_watcher(app):
    app.write(
        "early.py",
        """
        import ctypes
        libc = ctypes.CDLL(None)
        libc.pthread_create(ctypes.byref(ctypes.c_ulong()), None, libc.pause, None)
        """,
    )
    app.write(
        "test_a.py",
        """
        import os, threading, far, pytest
        def test_the_watcher(): assert len(os.listdir(f"/proc/{os.getppid()}/task")) == 1
        @pytest.mark.medium
        def test_a_thread():
            thread = threading.Thread(target=far.compiled)
            thread.start()
            thread.join()
        """,
    )
    result = app.run(*KERNEL, plugins=["early"])
    result.assert_outcomes(passed=1, failed=1)
    result.stdout.fnmatch_lines(["*:8080, in the native thread *", "*If it sends telemetry*"])


def test_a_pytest_whose_memory_cannot_be_read_is_a_usage_error(app):
    app.isolate_network(as_root=False)
    app.write("early.py", "import ctypes\nctypes.CDLL(None).prctl(4, 0)")
    result = app.run(*KERNEL, plugins=["early"])
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines(["*cannot work here: this system does not let a process read*"])
