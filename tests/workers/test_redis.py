import pytest
import redis

from pytest_hermetic_workers._redis.clients import with_database
from workers.support import hide_modules, wait_until, write_tests

pytestmark = pytest.mark.medium

FILL = """
        import redis

        def fill(url):
            client = redis.from_url(url)
            assert client.dbsize() == 0
            client.flushdb()
            client.set("key", "test")
            return url.rpartition("/")[2]
"""


def run(project, source, *arguments):
    write_tests(project, FILL + source)
    return project.runpytest_subprocess(*arguments)


def contents(databases):
    return {number: keys for number, client in enumerate(databases) if (keys := client.keys())}


def test_each_test_has_an_empty_database_and_nothing_is_left(project, databases):
    result = run(
        project,
        """
        @pytest.mark.medium
        @pytest.mark.parametrize("turn", range(3))
        def test_fills(worker_redis_url, worker_id, turn):
            assert fill(worker_redis_url) == {"gw0": "1", "gw1": "2"}[worker_id]
        """,
        *("-n2", "--dist=each", "--hermetic=strict"),
    )
    result.assert_outcomes(passed=6, warnings=0)
    assert contents(databases) == {}


def test_the_valkey_client_is_enough(project, databases):
    hide_modules(project, "redis")
    project.makepyfile("""
        import pytest, valkey

        @pytest.mark.parametrize("turn", range(2))
        def test_fills(worker_redis_url, turn):
            assert valkey.from_url(worker_redis_url).incr("key") == 1
    """)
    project.runpytest_subprocess().assert_outcomes(passed=2, warnings=0)
    assert contents(databases) == {}


def test_a_database_with_foreign_keys_is_passed_over(project, databases):
    for client in databases[:2]:
        client.set("mine", "precious")
    result = run(
        project,
        """
        def test_fills(worker_redis_url, worker_id):
            assert fill(worker_redis_url) == {"gw0": "15", "gw1": "2"}[worker_id]
        """,
        *("-n2", "--dist=each"),
    )
    result.assert_outcomes(passed=2)
    assert contents(databases) == {0: ["mine"], 1: ["mine"]}


@pytest.mark.slow
def test_a_second_run_leaves_the_first_alone_even_after_flushall(project, databases, start):
    write_tests(
        project,
        FILL
        + """
        def test_first(worker_redis_url):
            redis.from_url(worker_redis_url).flushall()
            hold(worker_redis_url[-2:])

        def test_second(worker_redis_url):
            assert fill(worker_redis_url) == "15"
        """,
    )
    first = start("-k", "test_first")
    assert first.holding() == "/1"
    project.runpytest_subprocess("-k", "test_second").assert_outcomes(passed=1)
    first.release()


@pytest.mark.slow
def test_a_database_that_was_lost_to_another_run_is_not_flushed(project, databases, start):
    write_tests(project, "def test_it(worker_redis_url): hold()", "test_first")
    write_tests(project, "def test_it(worker_redis_url): pass", "test_second")
    first = start("test_first.py")
    first.holding()
    databases[0].client_kill_filter(_type="pubsub")
    project.runpytest_subprocess("test_second.py").assert_outcomes(passed=1)
    databases[1].set("mine", "precious")
    first.release()
    assert contents(databases) == {1: ["mine"]}


@pytest.mark.slow
@pytest.mark.parametrize("used_since", [False, True])
def test_an_old_leftover_is_reclaimed_unless_it_has_been_used_since(project, databases, used_since):
    run(project, "\n        def test_dies(worker_redis_url): fill(worker_redis_url); die()")
    # An hour passes.
    wait_until(lambda: databases[0].exists("pytest-hermetic:left:1"))
    databases[0].hincrby("pytest-hermetic:databases", "1", -3600)
    databases[1].restore("key", 0, databases[1].dump("key"), replace=True, idletime=3600)
    if used_since:
        databases[1].set("mine", "precious")
    result = run(project, "\n        def test_next(worker_redis_url): fill(worker_redis_url)")
    result.assert_outcomes(passed=1, warnings=int(used_since))
    assert sorted(databases[1].keys()) == (["key", "mine"] if used_since else [])


def test_keys_written_after_a_death_between_tests_are_foreign(project, databases):
    run(project, "\n        def test_it(worker_redis_url): pass\n        def test_dies(): die()")
    databases[1].set("mine", "precious")
    project.runpytest_subprocess("-k", "test_it").assert_outcomes(passed=1)
    assert contents(databases) == {1: ["mine"]}


def test_more_workers_than_free_databases_is_an_error_with_the_numbers(project, databases):
    for client in databases[2:]:
        client.set("mine", "precious")
    result = run(project, "\n        def test_it(worker_redis_url): pass", "-n2", "--dist=each")
    result.assert_outcomes(errors=2)
    result.stdout.fnmatch_lines(
        "*for 2 workers. The server has 16*14 hold keys*1 are free*fewer workers*--databases 18*"
    )
    assert contents(databases) == {number: ["mine"] for number in range(2, 16)}


def test_the_last_database_is_not_shared_with_another_run(project, databases, start):
    for client in databases[2:]:
        client.set("mine", "precious")
    write_tests(project, "def test_it(worker_redis_url): hold()")
    first = start()
    first.holding()
    result = project.runpytest_subprocess()
    result.assert_outcomes(errors=1)
    result.stdout.fnmatch_lines("*1 are in use by workers*0 are free*")
    first.release()


def test_a_server_that_forbids_config_and_client_works(project, own_redis_server, monkeypatch):
    with redis.from_url(own_redis_server) as client:
        client.execute_command("ACL SETUSER app on >secret ~* &* +@all -config -client -@scripting")
        client.execute_command("SELECT 1")
        client.set("mine", "precious")
    monkeypatch.setenv("HERMETIC_REDIS_URL", own_redis_server.replace("//", "//app:secret@"))
    result = run(
        project, "\n        def test_it(worker_redis_url): assert fill(worker_redis_url) == '15'"
    )
    result.assert_outcomes(passed=1, warnings=0)


def test_a_failed_clean_up_is_a_warning(project, own_redis_server, monkeypatch):
    monkeypatch.setenv("HERMETIC_REDIS_URL", own_redis_server)
    result = run(
        project,
        """
        def test_stops_the_server(worker_redis_url):
            with redis.from_url(os.environ["HERMETIC_REDIS_URL"]) as client:
                client.shutdown(nosave=True)
        """,
        *("-n1", "-Werror"),
    )
    assert result.ret == 0
    result.stdout.fnmatch_lines(["*warnings summary*", "*Redis at*the clean-up failed*"])


@pytest.mark.small
@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("redis://localhost", "redis://localhost/3"),
        ("rediss://u:p@localhost:1/9?db=8&protocol=3", "rediss://u:p@localhost:1/3?protocol=3"),
        ("unix:///run/redis.sock?db=1", "unix:///run/redis.sock?db=3"),
    ],
)
def test_the_workers_number_replaces_the_urls_own(url, expected):
    assert with_database(url, 3) == expected
