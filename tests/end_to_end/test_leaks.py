import json
import sys

import pytest

pytestmark = pytest.mark.medium

SUITE = """
    import os, fastapi, pytest
    pytestmark = pytest.mark.medium
    app = fastapi.FastAPI()
    def current_user(): pass
    def database(): pass
    os.environ.update(KEPT="old", GONE="old")

    @pytest.fixture(scope="module")
    def wide():
        os.environ["WIDE"] = "1"
        app.dependency_overrides[database] = int
        yield
        app.dependency_overrides.clear()
        del os.environ["WIDE"]

    def test_leaks_variables():
        os.environ.update(NEW="hunter" + "2", KEPT="hunter" + "2")
        del os.environ["GONE"]

    def test_leaks_an_override(): app.dependency_overrides = {current_user: int}

    def test_state_afterwards():
        assert [os.environ.get(name) for name in ("NEW", "KEPT", "GONE")] == [None, "old", "old"]
        assert app.dependency_overrides == {}

    def test_cures(monkeypatch, override_dependency):
        monkeypatch.setenv("OTHER", "1")
        override_dependency(app, current_user, "me")

    def test_import(): import sets_a_variable
    def test_app_of_its_own(): fastapi.FastAPI().dependency_overrides[database] = int
    def test_wide_fixture(wide): pass
"""


@pytest.fixture
def run(project):
    project.write("sets_a_variable.py", "import os\nos.environ['IMPORTED'] = '1'")
    project.write("test_a.py", SUITE)
    return project.report


def leaks(result):
    return {
        name: sorted(violation["detail"].split(";")[0] for violation in test["violations"])
        for name, test in result.tests.items()
        if test["violations"]
    }


@pytest.mark.parametrize(
    ("mode", "leaking", "afterwards"), [("strict", "error", "passed"), ("warn", "passed", "failed")]
)
@pytest.mark.everywhere
def test_a_leak_is_named_and_strict_mode_undoes_it(run, mode, leaking, afterwards):
    result = run(f"--hermetic={mode}", "--tb=line")
    assert leaks(result) == {
        "test_leaks_variables": [
            "left os.environ['GONE'] removed",
            "left os.environ['KEPT'] changed",
            "left os.environ['NEW'] set",
        ],
        "test_leaks_an_override": ["left dependency_overrides[current_user] set"],
    }
    assert result.tests["test_leaks_variables"]["outcome"] == leaking
    assert result.tests["test_state_afterwards"]["outcome"] == afterwards
    assert "hunter2" not in json.dumps(result.json)


def test_a_small_test_is_told_to_be_medium_before_a_server_starts(project):
    project.write(
        "test_a.py", "import pytest\n@pytest.mark.small\ndef test_it(worker_redis_url): pass"
    )
    result = project.run("--hermetic=strict")
    result.assert_outcomes(errors=1)
    result.stdout.fnmatch_lines(["*use the worker_redis_url fixture*", "*@pytest.mark.medium*"])


def test_a_variable_that_a_library_sets_is_a_leak_only_if_the_test_asked_for_it(project):
    project.write(
        "site-packages/library.py",
        """
        import os, pytest
        def start(): os.environ["FOR_ITSELF"] = "1"
        def configure(**options): os.environ.update(options)
        def set_server(url): os.environ["SERVER"] = url
        def restart():
            before, os.environ["MINE"] = os.environ["MINE"], "other"
            os.environ["MINE"] = before
        @pytest.fixture
        def worker(): os.environ["OF_ITS_FIXTURE"] = "1"
        """,
    )
    project.write(
        "test_a.py",
        """
        import io, os, dotenv, library, pytest
        from library import worker
        pytestmark = pytest.mark.medium
        def test_call(): library.start()
        def test_fixture(worker): assert os.environ["FOR_ITSELF"]
        def test_by_name(): library.configure(NAMED="1")
        def test_by_value(): library.set_server("http://localhost")
        def test_by_file(): dotenv.load_dotenv(stream=io.StringIO("LOADED=1"))
        def test_put_back(): os.environ["MINE"] = "mine"; library.restart()
        """,
    )
    project.write("pytest.ini", "[pytest]\npythonpath = site-packages")
    result = project.report("--hermetic=strict")
    assert set(leaks(result)) == {"test_by_name", "test_by_value", "test_by_file", "test_put_back"}
    assert result.tests["test_fixture"]["outcome"] == "passed"


def test_a_variable_that_is_set_by_a_job_or_in_a_stand_in_for_the_environment_is_a_leak(project):
    project.write(
        "test_a.py",
        """
        import os, anyio.to_thread, pytest
        pytestmark = pytest.mark.medium
        def test_job(): anyio.run(anyio.to_thread.run_sync, os.environ.setdefault, "A", "1")
        def test_replaced(): os.environ = dict(os.environ, B="1")
        def test_patched(monkeypatch): monkeypatch.setattr(os, "environ", {"C": "1"})
        def test_afterwards(): assert not {"A", "B", "C"} & os.environ.keys()
        def test_equal_copy(): os.environ = os.environ.copy()
        """,
    )
    result = project.report("--hermetic=strict")
    assert leaks(result) == {
        "test_job": ["left os.environ['A'] set"],
        "test_replaced": ["left os.environ changed"],
    }
    assert result.tests["test_afterwards"]["outcome"] == "passed"


@pytest.mark.skipif(sys.version_info < (3, 14), reason="needs os.reload_environ")
def test_what_a_reload_of_the_environment_shows_is_a_leak_only_if_the_test_set_it(project):
    project.write(
        "test_a.py",
        """
        import ctypes, os, pytest
        pytestmark = pytest.mark.small
        ctypes.CDLL(None).setenv(b"BY_COMPILED_CODE", b"1", 1)
        def test_reload(): os.reload_environ()
        def test_own(): os.putenv("OWN", "1"); os.reload_environ()
        """,
    )
    result = project.report("--hermetic=strict")
    assert [name for name, test in result.tests.items() if test["violations"]] == ["test_own"]


def test_a_leak_does_not_call_an_unsized_test_small(project):
    project.write("test_a.py", "import os\ndef test_it(): os.environ['LEFT_BEHIND'] = '1'")
    result = project.run("--hermetic=strict", "-o", "hermetic_require_size=true")
    result.stdout.fnmatch_lines(["*: an unsized test left os.environ*LEFT_BEHIND*"])
    assert "SMALL" not in result.stdout.str()
    assert result.stdout.str().count("Violation: state shared with other tests") == 1
