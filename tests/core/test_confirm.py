"""Suggestions hold from a cold start, whichever test came first."""

import pytest

from core.shop import CACHES, EXPECTED, TESTS, suggested

pytestmark = pytest.mark.medium


@pytest.mark.repeats
@pytest.mark.parametrize("cache", CACHES)
@pytest.mark.everywhere
def test_every_test_that_needs_a_cache_is_sized_for_filling_it(shop, cache):
    shop.write("pricing.py", CACHES[cache])
    result = shop.report("--hermetic-suggest")
    assert suggested(result) == EXPECTED
    result.stdout.fnmatch_lines(
        [
            "Confirming 4 suggested sizes from a cold start...",
            "  pricing.py:* in rate: read *rate.txt",
            "    keeps 3 later tests from being small",
            "    Warm it in an autouse session fixture*",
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


@pytest.mark.windows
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


def test_a_suite_that_stays_in_memory_is_not_run_again(project):
    project.write("test_a.py", "def test_it(): pass")
    project.run("--hermetic-suggest").stdout.no_fnmatch_line("Confirming*")


def test_a_slow_cache_that_stays_within_the_limit_puts_small_tests_in_doubt(project):
    project.write(
        "test_a.py",
        """
        import functools, time
        def work(seconds):
            end = time.perf_counter() + seconds
            while time.perf_counter() < end: pass
        index = functools.cache(lambda: work(0.4))
        def test_first(): index()
        def test_second(): index(); work(0.15)
        """,
    )
    result = project.report("--hermetic-suggest", "-o", "hermetic_time_limits=small=0.5")
    assert suggested(result) == {"test_first": "medium", "test_second": "medium"}


def test_no_size_is_offered_for_a_file_of_doctests_of_which_one_is_not_confirmed(shop):
    shop.write(
        "notes.py",
        """
        seen = []
        def first(): ">>> seen.append(1)"
        def second(): ">>> assert seen"
        """,
    )
    output = shop.run("--hermetic-suggest", "--doctest-modules").stdout.str()
    assert "notes.py::notes.second\n    not confirmed as small: it failed" in output
    assert 'add "notes.py"' not in output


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
    result = project.report("--hermetic-suggest")
    assert suggested(result) == {
        "test_first": None,
        "test_small": None,
        "test_medium": None,
        "test_sum": "small",
    }
    result.stdout.no_fnmatch_line("*It fills a cache*")


def test_a_test_that_is_not_confirmed_is_named_and_gets_no_size(shop):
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
    result = shop.report("--hermetic-resize", "test_b.py")
    result.stdout.fnmatch_lines(
        [
            "Not sized, because it was not confirmed from a cold start:",
            "Not confirmed from a cold start (3):",
            "  test_b.py::test_fails",
            "    not confirmed as small: it failed (AssertionError: nothing is seen)",
            "  It may lean on an earlier test.*",
            "    not confirmed as small: it was skipped (too early)",
        ]
    )
    assert suggested(result)["test_skips"] is None
    sizes = {name: test["size"] for name, test in shop.report("test_b.py").tests.items()}
    assert sizes == dict.fromkeys(sizes) | {"test_first": "medium", "test_marked": "large"}


def test_the_summary_names_what_was_not_collected_again_or_kept_a_round_from_starting(shop):
    shop.write(
        "test_b.py",
        "import os, pytest\n@pytest.mark.parametrize('n', [os.getpid()])\ndef test_id(n): pass",
    )
    shop.run("--hermetic-suggest").stdout.fnmatch_lines(
        ["  test_b.py::test_id*", "*it was not collected again", "  Give it an id that*"]
    )
    shop.write("conftest.py", "import os\ndef pytest_configure(): os.mkdir('once')")
    shop.run("--hermetic-apply").stdout.fnmatch_lines("*could not start (FileExistsError*")
    assert "small" not in (shop.path / "test_a.py").read_text()


def test_many_modules_with_a_fixture_each_are_all_confirmed(shop):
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
        ["*a fixture failed (FileExistsError*", "  Have the fixture stop or remove*"]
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


@pytest.mark.parametrize("scope", ["session", "module"])
def test_a_fixtures_patch_hides_nothing_from_a_test_with_fewer_fixtures(shop, scope):
    shop.write(
        "test_b.py",
        f"""
        import os, pytest
        patched = []
        @pytest.fixture(scope="{scope}")
        def fake(): patched.append(True)
        def test_before(fake, tmp_path): pass
        def test_without(): patched or os.stat(".")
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


def test_a_cache_that_a_later_tests_teardown_fills_is_found(shop):
    shop.write(
        "test_z.py",
        """
        import pytest, pricing
        @pytest.fixture(scope="module")
        def audit(): yield; pricing.rate()
        def test_last(audit): pass
        """,
    )
    assert suggested(shop.report("--hermetic-suggest")) == EXPECTED | {"test_last": "small"}


def test_a_later_modules_fixture_hides_no_cache_from_a_test_with_a_fixture_of_its_own(shop):
    source = """
        import pytest, pricing
        @pytest.fixture(scope="module")
        def own(): {}
        def test_{}(own): {}
    """
    shop.write("test_b.py", source.format("pass", "needs", "pricing.rate()"))
    shop.write("test_c.py", source.format("pricing.rate()", "warms", "pass"))
    shop.write("test_d.py", source.format("open(__file__).close()", "reads", "pass"))
    files = "test_a.py::test_one", "test_b.py", "test_c.py", "test_d.py"
    assert suggested(shop.report("--hermetic-suggest", *files)) == {
        "test_one": "medium",
        "test_needs": "medium",
        "test_warms": "small",
        "test_reads": "small",
    }


def test_a_cache_that_yields_a_test_in_every_round_holds_up_only_its_own_files(shop):
    shop.write("pricing.py", CACHES["a flag that is set first"])
    many = "import pricing, pytest\n@pytest.mark.parametrize('n', range(9))\n"
    shop.write("test_b.py", many + "def test_b(n): pricing.rate()")
    shop.write("test_c.py", many + "def test_c(n): pricing.rate()")
    shop.write("test_a.py", "def test_before(): pass")
    shop.write("test_d.py", "def test_after(): pass")
    result = shop.report("--hermetic-suggest")
    sizes = suggested(result)
    assert {name for name in sizes if sizes[name] == "small"} == {"test_before", "test_after"}
    assert [*sizes.values()].count("medium") == 5  # One in the first run, and one in each round.
    result.stdout.fnmatch_lines(["  Round 4*", "*may have filled a cache (pricing.py:* in rate)"])
    result.stdout.no_fnmatch_line("  Round 5*")


def test_such_a_cache_does_not_hold_up_the_medium_tests_of_other_files(shop):
    shop.write("pricing.py", CACHES["a flag that is set first"])
    shop.write("test_0.py", "import os\ndef test_leaks(): os.environ['LEFT'] = '1'")
    shop.write("test_z.py", "import pricing\ndef test_disk(tmp_path): pass")
    shop.write("test_a.py", TESTS + "    def test_five(): rate()\n    def test_six(): rate()")
    sizes = suggested(shop.report("--hermetic-suggest"))
    assert sizes["test_disk"] == "medium"
    assert "small" not in sizes.values()


def test_where_wider_fixtures_are_guarded_each_of_their_tests_is_sized_for_the_set_up(project):
    project.write(
        "test_a.py",
        """
        import pytest
        @pytest.fixture(scope="module")
        def data(): open(__file__).close()
        @pytest.mark.parametrize("n", range(9))
        def test_it(data, n): pass
        """,
    )
    sizes = suggested(project.report("--hermetic-suggest", "-ohermetic_guard=all"))
    assert [*sizes.values()] == ["medium"] * 9


def test_when_every_round_dies_the_summary_blames_no_cache(shop):
    shop.write(
        "conftest.py",
        """
        import os, pytest
        @pytest.fixture(scope="session", autouse=True)
        def once(pytestconfig): hasattr(pytestconfig, "workerinput") and os._exit(1)
        """,
    )
    shop.write("test_b.py", "def test_more(): pass")
    result = shop.run("--hermetic-suggest")
    result.stdout.fnmatch_lines(["*it hung, or ended its process", "*an earlier test hung or *"])


def test_without_confirming_sizes_are_the_first_runs_and_the_summary_says_so(shop):
    result = shop.report("--hermetic-suggest", "--hermetic-no-confirm")
    assert suggested(result) == dict.fromkeys(EXPECTED, "small") | {"test_one": "medium"}
    result.stdout.fnmatch_lines(["*sizes may depend on the order of the tests."])
    result.stdout.no_fnmatch_line("*Round 1*")


def test_a_function_with_the_id_of_a_doctest_gets_no_size(project):
    source = '""">>> open(__file__).close()"""\ndef test_a(): pass\ndef test_b(): pass\n'
    project.write("test_a.py", source)
    result = project.run("--hermetic-apply", "--doctest-modules")
    result.stdout.fnmatch_lines(["*Sized 1 test*", "*a doctest or another test has the same id"])
    project.run("--hermetic=strict", "--doctest-modules").assert_outcomes(passed=3)
