"""The advice of a run that suggests sizes."""

import socket

import pytest

pytestmark = pytest.mark.medium

SUITE = """
    import os, sqlite3, time, pytest
    CONNECTION = sqlite3.connect(":memory:")
    def pause(): time.sleep(0.001)
    def look(): os.path.exists("/no/such/file")
    def query(): CONNECTION.execute("select 1")

    @pytest.fixture
    def schema():
        CONNECTION.execute("create table t (n)")
        yield
        CONNECTION.execute("drop table t")

    @pytest.mark.parametrize("n", range(5))
    def test_needs_no_schema(schema, n): pass
    def test_queries(schema): query()
    @pytest.mark.parametrize("n", range(6))
    def test_two_causes(n): pause(), look()
    @pytest.mark.parametrize("n", range(9))
    def test_three_causes(n): pause(), look(), query(), open(__file__).close()
"""


def steps(result):
    return [(step["changes"], len(step["tests"])) for step in result.json["next_steps"]]


def small(result):
    return {test["nodeid"] for test in result.json["tests"] if test["suggested_size"] == "small"}


@pytest.mark.parametrize("flag", ["-n0", "-n2"])
def test_the_first_step_frees_the_tests_that_it_promises(project, flag):
    project.write("test_a.py", SUITE)
    result = project.report("--hermetic-suggest", flag, plugins=["xdist"])
    result.stdout.fnmatch_lines(
        [
            "  1. Change the fixture schema: frees 5 tests.",
            "*widen its scope (tests then share its state).",
            "  2. Change look in test_a.py and pause in test_a.py: frees 6 tests.",
            "  3. Change query in test_a.py: frees 1 test, with the steps above.",
        ]
    )
    project.write("test_a.py", SUITE.replace("@pytest.fixture", "@pytest.fixture(scope='module')"))
    assert small(project.report("--hermetic-suggest")) == set(result.json["next_steps"][0]["tests"])


def test_the_users_fixture_is_named_and_not_the_one_behind_it(project):
    project.write(
        "test_a.py",
        """
        import pytest
        @pytest.fixture(autouse=True)
        def private_home(tmpdir): pass
        def test_a(): pass
        def test_b(): pass
        def test_c(): pass
        def test_own_folder(tmp_path): pass
        """,
    )
    assert steps(project.report("--hermetic-suggest")) == [
        (["the fixture private_home"], 3),
        (["the fixture tmp_path"], 1),
    ]


def test_one_open_database_does_not_hide_another(project):
    project.write(
        "test_a.py",
        """
        import sqlite3
        ONE, OTHER = sqlite3.connect(":memory:"), sqlite3.connect(":memory:")
        def warm(): ONE.execute("select 1")
        def query(): OTHER.execute("select 1")
        def test_it(): warm(), query()
        """,
    )
    result = project.report("--hermetic-suggest")
    assert steps(result) == [(["query in test_a.py", "warm in test_a.py"], 1)]


def test_suggest_finds_the_violations_that_warn_mode_does(project):
    project.write("test_a.py", SUITE)
    sized = ("-o", "hermetic_sizes=.=small")
    suggested, warned = project.report("--hermetic-suggest", *sized), project.report(*sized)
    assert suggested.json["summary"]["violations"] == warned.json["summary"]["violations"]


@pytest.mark.parametrize("flag", ["-n0", "-n2"])
def test_the_servers_beneath_small_tests_are_named(project, flag):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        connect = f"socket.create_connection(('127.0.0.1', {port})).close()"
        project.write("cache.py", f"import socket\n{connect}")
        project.write(
            "test_a.py",
            f"""
            import socket, pytest, cache
            @pytest.fixture(scope="session")
            def is_up(): {connect}
            @pytest.fixture(scope="session")
            def of_a_medium_test(): {connect}
            def test_on_it(is_up): pass
            def test_pure(): pass
            def test_medium(of_a_medium_test): {connect}
            """,
        )
        result = project.run("--hermetic-suggest", flag, plugins=["xdist"])
    assert result.stdout.get_lines_after("Small tests stand on a server*") == [
        f"  2 tests: the import of cache tried to connect to 127.0.0.1:{port}",
        f"  1 test: the fixture is_up tried to connect to 127.0.0.1:{port}",
    ]


def test_after_apply_the_outcome_comes_first_and_all_fits_on_a_screen(project):
    project.write("pytest.ini", "[pytest]")
    for name in "abcdef":
        project.write(f"test_{name}.py", SUITE)
    lines = project.run("--hermetic-apply").stdout.get_lines_after("*= hermetic apply =*")
    assert lines[0].startswith("Sized 126 tests")
    assert len(lines) < 24
    assert [line[:4] for line in lines if " frees " in line] == ["  1.", "  2.", "  3."]
    assert not any("Not sized yet" in line for line in lines)


def test_part_of_a_suite_is_shown_without_targets(project):
    source = "import pytest\n@pytest.mark.small\ndef test_a(): pass\ndef test_b(): pass"
    project.write("test_a.py", source)
    project.run().stdout.fnmatch_lines(["  small * target 80%"])
    project.run("-m", "small").stdout.fnmatch_lines(["  small * 100.0%"])


def test_a_run_that_shares_its_marker_is_not_told_to_be_smaller(project):
    project.write(
        "test_a.py",
        """
        import pytest
        @pytest.mark.medium
        @pytest.mark.parametrize("reads", [False, True])
        def test_shared(reads): reads and open(__file__).close()
        @pytest.mark.medium
        def test_too_big(): pass
        """,
    )
    project.run("--hermetic-apply").stdout.fnmatch_lines(["Could be smaller (1): *"])
