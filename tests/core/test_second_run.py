"""Confirming is as harmless as running pytest again, and the first run's results stand."""

import json
import sys
from xml.etree import ElementTree

import pytest

from core.shop import CACHES, EXPECTED, suggested

pytestmark = pytest.mark.medium

NOTE = """
        import atexit, os, pytest
        def note(text):
            with open("log", "a") as log: log.write(text)
"""


def log_of(project):
    return (project.path / "log").read_text()


@pytest.mark.everywhere
@pytest.mark.windows
def test_each_run_has_ended_completely_before_the_next_begins(shop):
    shop.write(
        "conftest.py",
        NOTE
        + """
        note("<"); atexit.register(note, ">")
        def pytest_configure(config): note("["); config.add_cleanup(lambda: note("]"))
        def pytest_sessionstart(): note("{")
        def pytest_unconfigure(): note("}")
        @pytest.fixture(scope="session", autouse=True)
        def service(): note("("); yield; note(")")
        """,
    )
    result = shop.report("--hermetic-suggest")
    assert suggested(result) == EXPECTED
    assert log_of(shop) == "<[{()}]>" * 3
    result.stdout.fnmatch_lines(
        [
            "* 5 passed in *",
            "Confirming 4 suggested sizes from a cold start...",
            "  Round 1, 4 tests: .................... 3 settled in * s",
            "  Round 2, 1 test: .................... 1 settled in * s",
            "Suggested sizes of 5 tests:",
        ]
    )


def test_a_program_that_calls_pytest_keeps_its_exit_handlers_and_its_name(shop):
    shop.write(
        "conftest.py", NOTE + "        import sys; note(os.path.basename(sys.argv[0]) + ' ')"
    )
    script = shop.write(
        "manage.py",
        NOTE
        + """
        atexit.register(note, "exit")
        assert pytest.main(["--hermetic-suggest", "--basetemp=tmp"], plugins=["hermetic"]) == 0
        note("back ")
        """,
    )
    assert shop.pytester.runpython(script).ret == 0
    assert log_of(shop) == "manage.py " * 3 + "back exit"


def test_plugins_hear_only_of_the_first_runs_results(shop):
    shop.write(
        "conftest.py",
        NOTE
        + """
        def pytest_runtest_logreport(report): note("." * (report.when == "call"))
        def pytest_terminal_summary(): note("summary")
        """,
    )
    shop.run("--hermetic-suggest")
    assert log_of(shop) == ".....summary"


def test_a_plugin_that_stores_reports_gets_those_of_a_plain_run(shop):
    hook = "def pytest_runtest_logreport(report): note(str(vars(report).get('hermetic')))"
    shop.write("conftest.py", f"{NOTE}        {hook}")
    shop.run()
    plain = log_of(shop)
    shop.run("--hermetic-suggest")
    assert log_of(shop) == plain * 2


@pytest.mark.everywhere
def test_the_users_options_are_kept_and_their_files_are_those_of_the_first_run(shop):
    shop.write("conftest.py", "def pytest_addoption(parser): parser.addoption('--shop')")
    shop.write("test_b.py", "def test_option(request): assert request.config.option.shop == 'x'")
    shop.write(
        "test_c.py",
        """
        import logging
        def test_file(tmp_path):
            logging.warning("first run")
            (tmp_path / "kept").touch()
        """,
    )
    arguments = "--shop=x", "--junitxml=junit.xml", "--log-file=log", "--cov=pricing", "-x"
    result = shop.report("--hermetic-suggest", *arguments, plugins=["pytest_cov"])
    assert result.json["summary"]["notices"] == []
    assert suggested(result) == EXPECTED | {"test_option": "small", "test_file": "medium"}
    suite = ElementTree.parse(shop.path / "junit.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("7", "0")
    assert "first run" in log_of(shop)
    assert list(shop.path.glob("tmp/*/kept"))
    result.stdout.fnmatch_lines("pricing.py * 100%")


def test_the_last_failures_are_those_of_the_first_run(shop):
    shop.write("test_b.py", "def test_fails(): assert False")
    shop.run("--hermetic-suggest", "--cache-clear")
    shop.run("--lf").assert_outcomes(failed=1)


def test_tests_that_were_chosen_as_the_last_failures_are_found_again(shop):
    shop.write("rate.txt", "3")
    shop.write("test_b.py", "def test_fails(): assert False")
    shop.run()
    shop.write("rate.txt", "2")
    sizes = suggested(shop.report("--hermetic-suggest", "--lf"))
    assert [*sizes.values()].count("medium") == 4


@pytest.mark.repeats
@pytest.mark.parametrize("options", [[], ["-n1"]], ids=str)
def test_a_round_gets_the_variables_that_a_hook_sets_for_workers(shop, options):
    shop.write(
        "conftest.py",
        """
        import os, pytest
        def pytest_configure(config):
            if not hasattr(config, "workerinput"): os.environ["SHOP_DATABASE"] = "for tests"
        def pytest_unconfigure(): del os.environ["SHOP_DATABASE"]
        @pytest.fixture(scope="session", autouse=True)
        def database(): assert os.environ["SHOP_DATABASE"] == "for tests"
        """,
    )
    assert suggested(shop.report("--hermetic-suggest", *options, plugins=["xdist"])) == EXPECTED


def test_what_fixtures_write_is_left_where_they_put_it(shop, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    shop.write(
        "conftest.py",
        NOTE
        + """
        @pytest.fixture(scope="session", autouse=True)
        def service(tmp_path_factory):
            note("+")
            (tmp_path_factory.getbasetemp().parent / "shared").touch(exist_ok=False)
        """,
    )
    assert suggested(shop.report("--hermetic-suggest")) == EXPECTED
    assert log_of(shop) == "+++"
    assert len([*shop.path.glob("tmp/confirming-*/shared")]) == 2
    assert [*tmp_path.iterdir()] == []


def test_a_session_is_set_up_five_times_at_most(shop):
    shop.write("pricing.py", CACHES["a flag that is set first"])
    shop.write(
        "conftest.py",
        NOTE
        + """
        @pytest.fixture(scope="session", autouse=True)
        def service(): note("("); yield; note(")")
        """,
    )
    shop.write(
        "test_b.py",
        """
        import pricing, pytest
        @pytest.mark.parametrize("n", range(200))
        def test_many(n): pricing.rate()
        """,
    )
    assert "small" not in suggested(shop.report("--hermetic-suggest", "test_b.py")).values()
    assert log_of(shop) == "()" * 5


def test_a_plugin_that_has_unregistered_itself_still_gets_the_suggestions(shop):
    shop.write(
        "conftest.py",
        """
        class Listener:
            def pytest_hermetic_suggestions(self, sizes): print("told of", len(sizes))
            def pytest_unconfigure(self, config): config.pluginmanager.unregister(self)
        def pytest_configure(config): config.pluginmanager.register(Listener())
        """,
    )
    assert shop.run("--hermetic-suggest").outlines.count("told of 5") == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_while_confirming_ends_the_fixtures_and_leaves_the_report(shop, name):
    shop.write(
        "conftest.py",
        NOTE
        + f"""
        import signal, time
        signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
        @pytest.fixture(scope="session", autouse=True)
        def service(): note("("); yield; note(")")
        @pytest.fixture(scope="module", autouse=True)
        def interrupt(pytestconfig):
            if hasattr(pytestconfig, "workerinput"):
                os.kill(os.getppid(), signal.{name})
                time.sleep(60)
        """,
    )
    result = shop.report("--hermetic-apply")
    assert result.ret == pytest.ExitCode.INTERRUPTED
    assert log_of(shop) == "()()"
    assert "mark" not in (shop.path / "test_a.py").read_text()
    assert result.json["summary"]["interrupted"]
    assert suggested(result) == dict.fromkeys(EXPECTED) | {"test_one": "medium"}
    result.stdout.fnmatch_lines(["No markers to write: the run was interrupted."])


def test_an_error_at_the_end_of_the_first_run_leaves_the_report_and_writes_no_size(shop):
    shop.write("conftest.py", "def pytest_unconfigure(): raise KeyError('broken')")
    result = shop.run("--hermetic-apply", "--hermetic-report=report.json")
    result.stderr.fnmatch_lines(["KeyError: 'broken'"])
    assert "mark" not in (shop.path / "test_a.py").read_text()
    tests = json.loads((shop.path / "report.json").read_text())["tests"]
    assert {test["suggested_size"] for test in tests} == {"medium", None}
