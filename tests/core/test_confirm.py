"""Suggestions hold from a cold start, whichever test came first."""

import sys
from xml.etree import ElementTree

import pytest

pytestmark = pytest.mark.medium

CACHES = {
    "a cache": """
        import functools
        @functools.cache
        def rate(): return int(open("rate.txt").read())
    """,
    "a default": """
        import functools
        @functools.cache
        def rate():
            try: return int(open("rate.txt").read())
            except Exception: return 2
    """,
    "a flag that is set first": """
        known = {}
        def rate():
            if not known:
                known["rate"] = 2
                known["rate"] = int(open("rate.txt").read())
            return known["rate"]
    """,
}
TESTS = """
    from pricing import rate
    def test_one(): assert rate() == 2
    def test_two(): assert rate() == 2
    def test_sum(): assert 1 + 1 == 2
    def test_three(): assert rate() == 2
    def test_four(): assert rate() == 2
"""
EXPECTED = dict.fromkeys(("test_one", "test_two", "test_three", "test_four"), "medium")
EXPECTED["test_sum"] = "small"
NO_FORK = "import os; vars(os).pop('fork', None)"


@pytest.fixture
def shop(project):
    project.write("rate.txt", "2")
    project.write("pricing.py", CACHES["a cache"])
    project.write("test_a.py", TESTS)
    return project


@pytest.fixture(params=["fork", "no fork"])
def way(request, project):
    """The options for it."""
    if request.param == "fork" and sys.platform != "linux":
        pytest.skip("only Linux forks")
    project.write("no_fork.py", NO_FORK)
    return ["-pno_fork"] * (request.param == "no fork")


def suggested(result):
    return {name: test["suggested_size"] for name, test in result.tests.items()}


@pytest.mark.repeats
@pytest.mark.parametrize("cache", CACHES)
def test_every_test_that_needs_a_cache_is_sized_for_filling_it(shop, cache, way):
    shop.write("pricing.py", CACHES[cache])
    result = shop.report("--hermetic-suggest", *way)
    assert suggested(result) == EXPECTED
    result.stdout.fnmatch_lines(
        [
            "Confirming 4 suggested sizes from a cold start...",
            "  pricing.py:* in rate: read *rate.txt",
            "    keeps 3 later tests from being small",
            "  Warm each in an autouse session fixture*",
        ]
    )


def test_a_cache_is_not_blamed_for_tests_that_read_without_it(project):
    project.write(
        "test_a.py",
        """
        import functools
        def read(): open(__file__).close()
        cached = functools.cache(read)
        def test_fills(): cached()
        def test_needs(): cached()
        def test_reads(): read()
        """,
    )
    project.run("--hermetic-suggest").stdout.fnmatch_lines(["    keeps 1 later test from *"])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_fixture_that_fills_a_cache_from_memory_hides_it_from_no_test_without_one(project):
    project.write(
        "test_a.py",
        """
        import pytest
        settings = []
        def get(): return settings or open(__file__).read()
        @pytest.fixture
        def config(): settings.append("default")
        def test_before(config, tmp_path): assert get()
        def test_bare(): assert get()
        def test_after(config): assert get()
        """,
    )
    sizes = suggested(project.report("--hermetic-suggest"))
    assert sizes == {"test_before": "medium", "test_bare": "medium", "test_after": "small"}


@pytest.mark.slow
def test_a_test_that_hangs_in_the_copy_and_survives_the_interrupt_is_not_taken_for_slow(project):
    project.write(
        "test_a.py",
        """
        import contextlib
        from concurrent.futures import ThreadPoolExecutor
        (pool := ThreadPoolExecutor(1)).submit(int).result()
        def test_file(tmp_path): pass
        def test_pool():
            with contextlib.suppress(KeyboardInterrupt): pool.submit(int).result()
        """,
    )
    result = project.report("--hermetic-suggest", "-ohermetic_time_limits=small=0.9")
    assert suggested(result)["test_pool"] == "small"


@pytest.mark.slow
def test_a_teardown_that_waits_for_a_thread_that_the_copy_lacks_loses_no_size(project):
    project.write(
        "test_a.py",
        """
        import pytest
        from concurrent.futures import ThreadPoolExecutor
        (pool := ThreadPoolExecutor(1)).submit(int).result()
        @pytest.fixture(scope="session", autouse=True)
        def server(): yield; pool.submit(int).result()
        def test_file(tmp_path): pass
        def test_one(): pass
        def test_two(): pass
        """,
    )
    project.run("--hermetic-suggest").stdout.fnmatch_lines(["  2 of 2 in *"])


def test_tests_that_all_fail_in_a_fork_share_one_fresh_process(project):
    project.write("starts.log", "")
    project.write(
        "conftest.py",
        """
        import os, pytest
        with open("starts.log", "a") as log: log.write(".")
        ours = os.getpid()
        @pytest.fixture(scope="session", autouse=True)
        def settings(): pass
        @pytest.fixture(autouse=True)
        def connection(): assert os.getpid() == ours
        """,
    )
    tests = "".join(f"def test_{n}(): pass\n" for n in range(5))
    project.write("test_a.py", f"{tests}def test_file(tmp_path): pass")
    project.run("--hermetic-suggest").stdout.fnmatch_lines(["  5 of 5 in *"])
    assert (project.path / "starts.log").read_text() == ".."


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize("depth", [1, 2, 3])
def test_a_fork_that_ends_at_once_does_not_end_the_run(shop, depth):
    shop.write(
        "conftest.py",
        f"""
        import contextlib, os
        with contextlib.suppress(OSError): os.setsid()  # No signal to its group leaves this run.
        forks = []
        def in_a_fork():
            forks.append(os.getpid())
            if len(forks) == {depth}: os._exit(0)
        os.register_at_fork(after_in_child=in_a_fork)
        """,
    )
    result = shop.report("--hermetic-suggest")
    assert (result.ret, suggested(result)) == (0, EXPECTED)


def test_what_apply_writes_under_xdist_passes_as_the_small_tests_alone(shop):
    shop.run("--hermetic-apply", "-n2", "--dist=loadgroup", plugins=["xdist"])
    shop.run("--hermetic=strict", "-m", "small").assert_outcomes(passed=1, deselected=4)


def test_the_cure_that_is_offered_makes_them_small(shop):
    shop.write(
        "conftest.py",
        """
        import pricing, pytest
        @pytest.fixture(scope="session", autouse=True)
        def warm(): pricing.rate()
        """,
    )
    assert set(suggested(shop.report("--hermetic-suggest")).values()) == {"small"}


def test_a_wider_fixture_warms_a_cache_only_for_the_tests_that_use_it(shop):
    shop.write(
        "test_a.py",
        """
        import pytest
        from pricing import rate
        @pytest.fixture(scope="module")
        def warm(): rate()
        def test_with(warm): rate()
        def test_without(): rate()
        """,
    )
    sizes = suggested(shop.report("--hermetic-suggest"))
    assert sizes == {"test_with": "small", "test_without": "medium"}


@pytest.mark.large
def test_a_cache_of_another_hosts_answer_makes_medium_tests_large(shop):
    shop.isolate_network()
    shop.write(
        "pricing.py",
        """
        import functools, socket
        @functools.cache
        def rate():
            open("rate.txt").close()
            with socket.create_server(("198.18.0.1", 0)) as server:
                socket.create_connection(server.getsockname()).close()
            return 2
        """,
    )
    shop.write("test_b.py", "from pricing import rate\ndef test_disk(tmp_path): rate()")
    expected = {name: size.replace("medium", "large") for name, size in EXPECTED.items()}
    assert suggested(shop.report("--hermetic-suggest")) == expected | {"test_disk": "large"}


def test_the_users_options_are_kept_and_their_files_are_those_of_the_first_run(shop, way):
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
    result = shop.report("--hermetic-suggest", *arguments, *way, plugins=["pytest_cov"])
    assert result.json["summary"]["notices"] == []
    assert suggested(result) == EXPECTED | {"test_option": "small", "test_file": "medium"}
    assert ElementTree.parse(shop.path / "junit.xml").find("testsuite").get("failures") == "0"
    assert "first run" in (shop.path / "log").read_text()
    assert list(shop.path.glob("tmp/*/kept"))
    result.stdout.fnmatch_lines("pricing.py * 100%")


def test_a_suite_that_stays_in_memory_is_not_run_again(project):
    project.write("test_a.py", "def test_it(): pass")
    project.run("--hermetic-suggest").stdout.no_fnmatch_line("Confirming*")


def test_a_leak_does_not_hide_the_same_leak_of_a_later_test(project):
    project.write(
        "test_a.py",
        """
        import os
        def test_first(): os.environ["APP_MODE"] = "test"
        def test_small(): os.environ["APP_MODE"] = "test"
        def test_medium(tmp_path): os.environ["APP_MODE"] = "test"
        def test_sum(): pass
        """,
    )
    sizes = suggested(project.report("--hermetic-suggest"))
    assert sizes == {
        "test_first": None,
        "test_small": None,
        "test_medium": None,
        "test_sum": "small",
    }


def test_a_test_that_is_not_confirmed_is_named_and_gets_no_size(shop, way):
    shop.write(
        "test_b.py",
        """
        import pytest
        seen = []
        def test_first(tmp_path): seen.append(1)
        def test_fails(): assert seen, "nothing is seen"
        def test_skips():
            if not seen: pytest.skip("too early")
        @pytest.mark.large
        def test_marked(): assert seen
        """,
    )
    result = shop.report("--hermetic-resize", "test_b.py", *way)
    result.stdout.fnmatch_lines(
        [
            "Not confirmed from a cold start (3):",
            "  test_b.py::test_fails",
            "    not confirmed as small: it failed (AssertionError: nothing is seen)",
            "  It may lean on an earlier test.*",
            "    not confirmed as small: it was skipped (too early)",
            "Not sized, because it was not confirmed from a cold start:",
        ]
    )
    assert suggested(result)["test_skips"] is None
    sizes = {name: test["size"] for name, test in shop.report("test_b.py").tests.items()}
    assert sizes == dict.fromkeys(sizes) | {"test_first": "medium", "test_marked": "large"}


def test_a_fresh_process_names_what_it_did_not_collect_or_could_not_start_for(shop):
    shop.write("conftest.py", NO_FORK)
    shop.write(
        "test_b.py",
        "import os, pytest\n@pytest.mark.parametrize('n', [os.getpid()])\ndef test_id(n): pass",
    )
    shop.run("--hermetic-suggest").stdout.fnmatch_lines(
        ["  test_b.py::test_id*", "*it was not collected again", "  Give it an id that*"]
    )
    shop.write("conftest.py", NO_FORK + "\ndef pytest_configure(): os.mkdir('once')")
    shop.run("--hermetic-apply").stdout.fnmatch_lines("*could not run it (FileExistsError*")
    assert "small" not in (shop.path / "test_a.py").read_text()


@pytest.mark.repeats
@pytest.mark.parametrize("cache", ["a cache", "a flag that is set first"])
def test_a_session_is_set_up_a_handful_of_times_at_most(shop, cache, way):
    shop.write("pricing.py", CACHES[cache])
    shop.write("log", "")
    shop.write(
        "conftest.py",
        """
        import pytest
        def note(letter):
            with open("log", "a") as log: log.write(letter)
        @pytest.fixture(scope="session", autouse=True)
        def everywhere():
            note("a"); yield; note("A")
        @pytest.fixture(scope="session")
        def here(everywhere):
            note("b"); yield; note("B")
        """,
    )
    shop.write(
        "test_b.py",
        """
        import pricing, pytest
        @pytest.mark.parametrize("n", range(20))
        def test_many(n, here): pricing.rate()
        """,
    )
    sizes = suggested(shop.report("--hermetic-suggest", *way))
    log = (shop.path / "log").read_text()
    assert (log.count("a"), log.count("b")) == (log.count("A"), log.count("B"))
    if not way:
        assert log == "abBAabBA"
    if way and "flag" in cache:
        assert log.count("a") == 5
        assert {sizes[f"test_many[{n}]"] for n in range(20)} == {"medium", None}
    else:
        assert {sizes[f"test_many[{n}]"] for n in range(20)} == {"medium"}


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_session_fixture_with_a_thread_leaves_no_module_unconfirmed(shop):
    shop.write(
        "conftest.py",
        """
        import pytest, threading, time
        @pytest.fixture(scope="session", autouse=True)
        def server():
            time.sleep(0.001)
            threading.Thread(target=threading.Event().wait, daemon=True).start()
        """,
    )
    for number in range(6):
        shop.write(
            f"test_{number}.py",
            f"""
            import pytest
            @pytest.fixture(scope="module")
            def data(): open("rate.txt").close()
            def test_{number}(data): pass
            """,
        )
    expected = EXPECTED | {f"test_{number}": "small" for number in range(6)}
    assert suggested(shop.report("--hermetic-suggest")) == expected


def test_a_test_is_not_confirmed_by_what_an_earlier_small_one_has_left(shop):
    shop.write("pricing.py", CACHES["a flag that is set first"])
    shop.write(
        "test_a.py",
        """
        import pricing
        left = []
        def test_disk(tmp_path): pass
        def test_is_disturbed(): assert not left
        def test_primes(): pricing.known["rate"] = 2; left.append(1)
        def test_uses(): assert pricing.rate() == 2
        def test_leans(): assert left
        """,
    )
    assert suggested(shop.report("--hermetic-suggest")) == {
        "test_disk": "medium",
        "test_is_disturbed": "small",
        "test_primes": "small",
        "test_uses": "medium",
        "test_leans": None,
    }


def test_a_fixture_that_cannot_run_twice_is_given_as_the_reason(shop):
    shop.write(
        "conftest.py",
        """
        import os, pytest
        @pytest.fixture(scope="session", autouse=True)
        def once(): os.mkdir("out")
        """,
    )
    shop.run("--hermetic-suggest").stdout.fnmatch_lines(
        ["*a fixture failed (FileExistsError*", "  It must be able to run twice*"]
    )


def test_a_fixture_that_fills_a_cache_only_from_a_cold_start_does_not_hide_it(shop):
    shop.write(
        "test_b.py",
        """
        import pytest
        from pricing import rate
        @pytest.fixture(scope="module")
        def warm(): rate()
        def test_with(warm): pass
        def test_without(): rate()
        """,
    )
    sizes = suggested(shop.report("--hermetic-suggest", "test_a.py::test_one", "test_b.py"))
    assert (sizes["test_with"], sizes["test_without"]) == ("small", "medium")


@pytest.mark.repeats
@pytest.mark.parametrize(
    ("made_by", "options"), [("import", []), ("import", ["-n1"]), ("fixture", [])]
)
@pytest.mark.parametrize("needed", ["a thread", "a socket"])
def test_what_a_fork_lacks_does_not_cost_a_test_its_size(shop, made_by, options, needed):
    make, use = {
        "a thread": ("ThreadPoolExecutor(1); it.submit(int).result()", "it.submit(int).result()"),
        "a socket": ("socket.socketpair()", "it[0].send(b'x'); assert it[1].recv(1)"),
    }[needed]
    shop.write(
        "test_b.py",
        f"""
        import pytest, socket
        from concurrent.futures import ThreadPoolExecutor
        def make():
            it = {make}
            return it
        made = {"make()" if made_by == "import" else None}
        @pytest.fixture(scope="session", autouse=True)
        def it(): return made or make()
        def test_x(it): {use}
        def test_y(it): {use}
        """,
    )
    sizes = suggested(shop.report("--hermetic-suggest", *options, plugins=["xdist"]))
    assert sizes == EXPECTED | {"test_x": "small", "test_y": "small"}


def test_a_test_that_ends_its_process_is_the_only_one_to_lose_its_size(shop):
    shop.write(
        "test_0.py",
        """
        import os
        seen = []
        def test_first(tmp_path): seen.append(1)
        def test_exits(): seen or os._exit(3)
        """,
    )
    sizes = suggested(shop.report("--hermetic-suggest"))
    assert sizes == EXPECTED | {"test_first": "medium", "test_exits": None}


@pytest.mark.slow
def test_a_lock_that_a_stopped_test_keeps_costs_no_test_its_size(shop):
    shop.write(
        "pricing.py",
        """
        import functools, threading
        lock = threading.Lock()
        @functools.cache
        def rate():
            lock.acquire()
            found = int(open("rate.txt").read())
            lock.release()
            return found
        """,
    )
    assert suggested(shop.report("--hermetic-suggest")) == EXPECTED


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_while_confirming_ends_the_fixtures_and_writes_nothing(shop, name):
    shop.write("log", "")
    shop.write(
        "conftest.py",
        f"""
        import os, pathlib, pytest, signal, time
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        first = os.getpid()
        @pytest.fixture(scope="session", autouse=True)
        def service():
            pathlib.Path("result").write_text(str(os.getpid() == first))
            yield
            with open("log", "a") as log: log.write("-")
        @pytest.fixture(scope="module", autouse=True)
        def interrupt():
            if os.getpid() != first:
                os.kill(first, signal.{name})
                time.sleep(60)
        """,
    )
    assert shop.run("--hermetic-apply").ret == pytest.ExitCode.INTERRUPTED
    assert "mark" not in (shop.path / "test_a.py").read_text()
    assert [(shop.path / each).read_text() for each in ("log", "result")] == ["--", "True"]


@pytest.mark.skipif(sys.version_info < (3, 14), reason="needs subinterpreters")
def test_a_run_that_has_a_subinterpreter_is_confirmed_without_a_fork(project):
    project.write("conftest.py", "from concurrent import interpreters; one = interpreters.create()")
    project.write("test_a.py", "def test_pure(): pass\ndef test_disk(tmp_path): pass")
    result = project.run("--hermetic-suggest")
    result.stdout.fnmatch_lines(["  1 of 1 in *"])
    assert "Fatal" not in result.stdout.str() + result.stderr.str()


@pytest.mark.parametrize("scope", ["session", "module"])
def test_a_fixtures_patch_hides_nothing_from_a_test_that_lacks_the_fixture(shop, scope):
    shop.write(
        "test_b.py",
        f"""
        import os, pytest
        patched = []
        @pytest.fixture(scope="{scope}")
        def fake(): patched.append(True)
        @pytest.fixture(scope="session")
        def other(): pass
        def test_before(fake, tmp_path): pass
        def test_without({"other" if scope == "session" else ""}): patched or os.stat(".")
        def test_after(fake): assert patched
        """,
    )
    sizes = suggested(shop.report("--hermetic-suggest", "test_b.py"))
    assert sizes == {"test_before": "medium", "test_without": "medium", "test_after": "small"}


def test_a_fixture_that_sets_pytests_clock_years_ahead_costs_no_test_its_size(shop):
    shop.write(
        "test_b.py",
        """
        import pytest, time, _pytest.timing
        @pytest.fixture(scope="session", autouse=True)
        def frozen():
            time.sleep(0.1)
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(_pytest.timing, "perf_counter", lambda: 1e9)
                yield
        def test_first(tmp_path): pass
        def test_last(): pass
        """,
    )
    assert suggested(shop.report("--hermetic-suggest", "test_b.py"))["test_last"] == "small"


SHARED = """
import pytest
@pytest.fixture(scope="session", autouse=True)
def shared(): open(__file__).close()
"""
FILLERS = {
    "a hook": """
        import pytest
        @pytest.mark.filterwarnings("default")
        def test_last(): pass
    """,
    "a condition": """
        import pytest, pricing
        @pytest.mark.skipif("pricing.rate() != 2")
        def test_last(): pass
    """,
    "an import": "def test_last(): import views",
    "a teardown": """
        import pytest, pricing
        @pytest.fixture(scope="module")
        def audit(): yield; pricing.rate()
        def test_last(audit): pass
    """,
}


@pytest.mark.repeats
@pytest.mark.parametrize("shared", ["", SHARED], ids=["alone", "after a session fixture"])
@pytest.mark.parametrize("filler", FILLERS)
def test_a_cache_that_uncharged_code_fills_for_a_later_test_is_found(shop, filler, shared, way):
    hook = "def pytest_runtest_setup(item): item.get_closest_marker('filterwarnings') and rate()"
    shop.write("conftest.py", f"from pricing import rate\n{hook}\n{shared}")
    shop.write("views.py", "from pricing import rate; RATE = rate()")
    shop.write("test_z.py", FILLERS[filler])
    shop.write("test_a.py", f"{TESTS}    def test_cold(recwarn): assert rate()")
    sizes = suggested(shop.report("--hermetic-suggest", *way))
    assert sizes == EXPECTED | {"test_cold": "medium", "test_last": "small"}


def test_a_hook_that_reads_a_caches_file_for_each_test_costs_no_size(shop, way):
    shop.write("conftest.py", f"{SHARED}def pytest_runtest_setup(): open('rate.txt').close()")
    shop.write("test_z.py", "\n".join(f"def test_{n}(): pass" for n in range(9)))
    sizes = suggested(shop.report("--hermetic-suggest", *way))
    assert sizes == EXPECTED | {f"test_{n}": "small" for n in range(9)}


def test_a_function_with_the_id_of_a_doctest_gets_no_size(project):
    source = '""">>> open(__file__).close()"""\ndef test_a(): pass\ndef test_b(): pass\n'
    project.write("test_a.py", source)
    result = project.run("--hermetic-apply", "--doctest-modules")
    result.stdout.fnmatch_lines(["*a doctest or another test has the same id", "*Sized 1 test*"])
    project.run("--hermetic=strict", "--doctest-modules").assert_outcomes(passed=3)


NO_FRESH_PROCESS = {
    "*a second process could not run it (KeyError: 'port', in *conftest.py)": """
        def pytest_configure(config): getattr(config, "workerinput", {"port": 1})["port"]
    """,
    "*would repeat what the project does as the run begins*": "import os; os.system('exit')",
}


@pytest.mark.repeats
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize("reason", NO_FRESH_PROCESS, ids=["it fails", "it may not start"])
def test_a_test_that_needs_a_fresh_process_in_vain_is_the_only_one_to_lose_its_size(shop, reason):
    shop.write("conftest.py", NO_FRESH_PROCESS[reason])
    shop.write(
        "test_z.py",
        """
        from concurrent.futures import ThreadPoolExecutor
        (pool := ThreadPoolExecutor(1)).submit(int).result()
        def test_pool(): assert pool.submit(abs, -1).result() == 1
        """,
    )
    result = shop.report("--hermetic-suggest")
    assert suggested(result) == EXPECTED | {"test_pool": None}
    result.stdout.fnmatch_lines([reason])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_shared_fixture_that_changes_an_older_file_only_as_it_ends_costs_no_size(shop):
    results = shop.write("results.txt", "")
    shop.write(
        "conftest.py",
        """
        import pytest
        @pytest.fixture(scope="session", autouse=True)
        def record():
            yield
            with open("results.txt", "a") as file: file.write("+")
        """,
    )
    assert suggested(shop.report("--hermetic-suggest")) == EXPECTED
    assert results.read_text() == "+"
