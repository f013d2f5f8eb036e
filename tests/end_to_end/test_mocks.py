"""The guard calls nothing that a test can patch, so a test's mocks record only the test's calls."""

import pytest

pytestmark = pytest.mark.medium

SPIES = """
    import asyncio, importlib, os, socket, sqlite3, subprocess, sys, threading, time, types, pytest
    from pathlib import Path

    MODULES = '''asyncio collections contextlib fnmatch functools gc inspect io ipaddress itertools
        json math os os.path pathlib re shlex socket sys tempfile threading time urllib.parse
        warnings weakref'''.split()
    OURS = "pytest_hermetic"
    frame_at, seen = sys._getframe, set()

    def is_the_guards(frame, name):
        while frame is not None and frame.f_globals["__name__"] != __name__:
            module = frame.f_globals["__name__"]
            if module == "pathlib" and frame.f_code.co_name == "__str__":
                return None  # A Path parses itself once, and the test's own call would do that.
            if frame.f_code.co_name == "_find_and_load" and name == "sys.audit":
                return None  # From 3.15, Python itself calls that for each import.
            if module.startswith(OURS):
                # These pass the test's own call on.
                passing_on = ("wrappers", "handoffs", "handlers", "imports", "launching")
                return None if module.endswith(passing_on) else f"{module}:{frame.f_lineno}"
            frame = frame.f_back

    def spy(name, function):
        def call(*args, **kwargs):
            if caller := is_the_guards(frame_at(1), name):
                seen.add(f"{name} from {caller}")
            return function(*args, **kwargs)
        return call

    @pytest.fixture
    def spies(monkeypatch):
        kinds = types.FunctionType, types.BuiltinFunctionType
        with monkeypatch.context() as patch:
            for module in map(importlib.import_module, MODULES):
                for name, value in tuple(vars(module).items()):
                    if isinstance(value, kinds) and (name[0] != "_" or name == "_getframe"):
                        patch.setattr(module, name, spy(f"{module.__name__}.{name}", value))
            yield
        print("SEEN:", *sorted(seen), "END", sep="\\n")

    def connect():
        with socket.create_server(("127.0.0.1", 0)) as server:
            with socket.create_connection(("localhost", server.getsockname()[1])) as client:
                client.send(b"x")

    async def sleeps():
        await asyncio.gather(asyncio.sleep(0.001), asyncio.to_thread(os.stat, "/"))

    ACTIONS = [
        lambda: os.path.exists(os.__file__),
        lambda: Path(__file__).resolve().read_text(),
        lambda: open("new;password=1", "w").close(),
        lambda: open(os.devnull).close(),
        lambda: subprocess.run([sys.executable, "-V", "a b", "--token=x"]),
        lambda: subprocess.run("true | curl --version", shell=True),
        lambda: sqlite3.connect(":memory:").execute("SELECT 1").connection.close(),
        lambda: time.sleep(0.001),
        lambda: asyncio.run(sleeps()),
        connect,
    ]

    SIZES = [pytest.param(n, marks=getattr(pytest.mark, n)) for n in ("small", "medium")]

    @pytest.mark.parametrize("size", SIZES)
    def test_it(spies, size):
        for action in ACTIONS:
            action()
"""


@pytest.mark.windows
def test_no_spy_on_the_standard_library_sees_a_call_of_the_guards(project, monkeypatch):
    monkeypatch.delenv("HERMETIC_CONTRACTS")  # icontract is for this project's tests only
    project.write("test_a.py", SPIES)
    result = project.run("--hermetic=warn", "-s", "-ohermetic_time_limits=small=60")
    result.assert_outcomes(passed=2)
    seen = result.stdout.str().rpartition("SEEN:")[2].partition("END")[0]
    assert seen.split("\n") == ["", ""]


def test_a_library_with_rows_is_first_imported_under_pyfakefs(project):
    project.write(
        "test_a.py",
        """
        import pytest
        @pytest.mark.small
        def test_imports(fs): import grpc
        @pytest.mark.small
        def test_caught_afterwards():
            import duckdb
            duckdb.connect()
        """,
    )
    result = project.report("--hermetic=strict", plugins=["fakefs"])
    outcomes = {name: test["outcome"] for name, test in result.tests.items()}
    assert outcomes == {"test_imports": "passed", "test_caught_afterwards": "failed"}
    assert result.tests["test_caught_afterwards"]["violations"][0]["resource"] == "database"
