"""Traffic that no test is charged for. Each run has a network of its own, with one other host."""

import pytest

pytestmark = pytest.mark.large

FAR = "198.18.0.1:8080"
BLOCK = "--hermetic=strict", "-ohermetic_network_outside_tests=block"
SMALL = "import far, pytest\n@pytest.mark.small\n"
WAYS = {
    "the import of conftest": {"conftest.py": "import far\nfar.fetch()"},
    "the import of rates": {
        "rates.py": "import far\nfar.fetch()",
        "test_a.py": SMALL + "def test_it(): import rates",
    },
    "the hook pytest_sessionfinish": {
        "conftest.py": "import far\ndef pytest_sessionfinish(): far.fetch()"
    },
    "the fixture account": {
        "conftest.py": """
            import far, pytest
            @pytest.fixture(scope="session", autouse=True)
            def account():
                yield
                far.fetch()
            """
    },
    "the thread exporter": {
        "test_a.py": """
            import queue, threading, far, pytest
            jobs = queue.Queue()
            def export():
                jobs.get()
                far.fetch()
                jobs.task_done()
            threading.Thread(target=export, name="exporter", daemon=True).start()
            @pytest.mark.small
            def test_it():
                jobs.put(1)
                jobs.join()
            """
    },
    "the import of rates, in the child process `python -c`": {
        "rates.py": "import far\nfar.fetch()",
        "test_a.py": """
            import subprocess, sys, pytest
            @pytest.mark.medium
            def test_it(): subprocess.run([sys.executable, "-c", "import rates"], check=True)
            """,
    },
}


@pytest.fixture
def app(project):
    """Its `far.fetch` swallows any error, and writes a file if it has reached the other host."""
    project.isolate_network()
    project.write("pytest.ini", "[pytest]\npythonpath = .")
    project.write("test_a.py", SMALL + "def test_it(): pass")
    project.write(
        "far.py",
        """
        import contextlib, socket
        def fetch(host="198.18.0.1"):
            with contextlib.suppress(Exception):
                try:
                    socket.create_connection((host, 8080)).close()
                except ConnectionRefusedError:
                    open("reached", "w").close()
        """,
    )
    project.was_reached = (project.path / "reached").exists
    return project


def lay_out(app, files):
    for name, text in files.items():
        app.write(name, text)


def found(result, *keys):
    return [tuple(each[key] for key in keys) for each in result.json["outside_tests"]]


@pytest.mark.everywhere
@pytest.mark.parametrize("source", WAYS)
def test_it_is_listed_with_its_source_and_goes_ahead(app, source):
    lay_out(app, WAYS[source])
    result = app.report("--hermetic=strict")
    assert found(result, "destination", "source", "location") == [(FAR, source, "far.py:6")]
    assert (result.ret, app.was_reached()) == (0, True)
    result.stdout.fnmatch_lines(
        [f"  network: connect to {FAR}", f"    from {source}, at far.py:6*"]
    )
    result.stdout.no_fnmatch_line("No violations.")


@pytest.mark.parametrize("source", WAYS)
@pytest.mark.parametrize("workers", ["-n0", pytest.param("-n2", marks=pytest.mark.slow)])
def test_block_refuses_it_and_fails_the_run_but_no_test(app, source, workers):
    lay_out(app, WAYS[source])
    result = app.report(*BLOCK, workers, plugins=["xdist.plugin"])
    assert found(result, "destination", "refused") == [(FAR, True)]
    assert (result.ret, app.was_reached()) == (1, False)
    result.assert_outcomes(passed=1)


def test_block_only_reports_in_warn_mode_and_allow_is_silent(app):
    lay_out(app, WAYS["the import of conftest"])
    warned = app.report(*BLOCK, "--hermetic=warn")
    assert (warned.ret, found(warned, "refused"), app.was_reached()) == (0, [(False,)], True)
    for flag in ("-ohermetic_network_outside_tests=allow", "--allow-network-hosts=198.18.0.1"):
        silent = app.report(*BLOCK, flag)
        assert (silent.ret, found(silent)) == (0, [])


def test_an_error_that_is_not_swallowed_says_how_to_mend_it(app):
    app.write("test_a.py", "import socket\nsocket.getaddrinfo('db', 5432)")
    app.run(*BLOCK).stdout.fnmatch_lines(
        [
            "*NetworkAccessViolationError: outside tests, the run tried to look up db:5432",
            "*Violation: network access, from the import of test_a, at test_a.py:2 in <module>",
            '*1. If "db" is a service of your own*add it to network.allowed_hosts.',
        ]
    )


@pytest.mark.fresh
@pytest.mark.everywhere
@pytest.mark.parametrize("workers", ["-n0", "-n1"])
def test_the_refusal_lasts_through_exit_handlers(app, workers):
    app.write("test_a.py", SMALL + "def test_it(): import atexit; atexit.register(far.fetch)")
    result = app.report(*BLOCK, workers, plugins=["xdist.plugin"])
    assert (result.ret, app.was_reached(), found(result, "refused")) == (1, False, [(True,)])
    assert f"connect to {FAR} (refused)" in result.stdout.str() + result.stderr.str()


@pytest.mark.fresh
def test_an_exit_handler_is_reported_on_standard_error(app):
    app.write("conftest.py", "import atexit, far\natexit.register(far.fetch)")
    result = app.run()
    assert (result.ret, app.was_reached()) == (0, True)
    result.stderr.fnmatch_lines([f"  network: connect to {FAR}", "*an exit handler, at far.py:6*"])


def test_the_guard_ends_with_a_call_of_pytest_main(app):
    code = f"import far, pytest; pytest.main(['-p', 'hermetic', *{BLOCK}]); far.fetch()"
    assert app.run_python(code).ret == 0
    assert app.was_reached()


@pytest.mark.everywhere
@pytest.mark.parametrize("mark", ["@pytest.mark.large", ""], ids=["large", "unsized"])
def test_a_free_tests_wider_fixture_may_clean_up_after_a_small_test(app, mark):
    app.write(
        "test_a.py",
        f"""
        import far, pytest
        @pytest.fixture(scope="session")
        def bucket():
            yield
            far.fetch()
        @pytest.fixture
        def own(): far.fetch("198.18.0.2")
        {mark}
        def test_free(bucket, own): far.fetch("198.18.0.3")
        @pytest.mark.small
        def test_last(): pass
        """,
    )
    result = app.report(*BLOCK)
    assert found(result, "destination", "source", "refused") == [(FAR, "the fixture bucket", False)]
    assert (result.ret, app.was_reached()) == (0, True)


def test_a_datagram_counts_but_not_this_machine_or_a_look_for_a_route(app):
    app.write(
        "conftest.py",
        """
        import far, socket
        far.fetch("localhost")
        socket.getfqdn("127.0.0.1")
        for port, data in ((53, None), (8125, b"orders:1|c")):
            with socket.socket(type=socket.SOCK_DGRAM) as sock:
                sock.connect(("198.18.0.1", port))
                if data:
                    sock.send(data)
        """,
    )
    assert found(app.report(), "destination") == [("198.18.0.1:8125",)]


def test_a_tests_own_violation_is_not_the_runs_as_well(app):
    app.write("test_a.py", SMALL + "def test_it(): far.fetch()")
    for mode in ("strict", "warn"):
        result = app.report(*BLOCK, f"--hermetic={mode}")
        assert result.tests["test_it"]["violations"]
        assert found(result) == []


def test_suggest_lists_a_wider_fixture_and_never_advises_warming_another_host(app):
    app.write(
        "test_a.py",
        """
        import functools, far, pytest
        vocabulary = functools.cache(far.fetch)
        @pytest.fixture(scope="module")
        def account(): far.fetch("198.18.0.2")
        def test_a(): vocabulary()
        def test_b(): vocabulary()
        def test_c(account): pass
        """,
    )
    result = app.report("--hermetic-suggest")
    assert found(result, "source") == [("the fixture account",)]
    result.stdout.fnmatch_lines(["Caches, which*", "    On a fresh machine it may reach another*"])
    result.stdout.no_fnmatch_line("*Warm *")


@pytest.mark.parametrize(
    ("setting", "message"),
    [("outside_test = 'block'", "Did you mean 'outside_tests'"), ("outside_tests = 'on'", "block")],
)
def test_a_bad_setting_is_a_usage_error(app, setting, message):
    app.write("pyproject.toml", f"[tool.pytest-hermetic.network]\n{setting}")
    result = app.run()
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    assert message in result.stderr.str()


def test_the_plugins_own_calls_to_private_servers_are_not_laid_on_a_fixture_or_an_import(project):
    project.write("pyproject.toml", '[tool.pytest-hermetic.workers]\nprivate = ["postgres"]')
    project.write("app.py", "")
    project.write(
        "test_a.py",
        """
        import app, pytest
        @pytest.fixture(scope="session", autouse=True)
        def nothing(): pass
        def test_pure(): pass
        """,
    )
    result = project.run("--hermetic-suggest", "--hermetic-no-confirm")
    result.assert_outcomes(passed=1)
    result.stdout.no_fnmatch_line("*stand on a server*")


def test_a_plugin_that_runs_the_test_itself_is_not_blamed_for_what_goes_on_within(project):
    project.write(
        "conftest.py",
        """
        from _pytest import runner
        def pytest_runtest_protocol(item, nextitem):
            return runner.pytest_runtest_protocol(item, nextitem)
        """,
    )
    project.write("pyproject.toml", '[tool.pytest-hermetic.workers]\nprivate = ["postgres"]')
    project.write(
        "test_a.py", "import psycopg\ndef test_db(): psycopg.connect().close()\ndef test_pure(): 1"
    )
    result = project.run("--hermetic-suggest", "--hermetic-no-confirm", "-n2", plugins=["xdist"])
    result.assert_outcomes(passed=2)
    result.stdout.no_fnmatch_line("*stand on a server*")
