"""Whole runs against each other. COLLISION_ROUNDS=20 gives the long version."""

import os

import pytest

from workers.support import schemas, write_tests

pytestmark = pytest.mark.medium

SUITE = """
    import uuid
    import psycopg, redis

    @pytest.mark.parametrize("turn", range(24))
    def test_rows(worker_postgres_url, turn):
        mine = uuid.uuid4().hex
        with psycopg.connect(worker_postgres_url, autocommit=True) as connection:
            connection.execute("CREATE TABLE IF NOT EXISTS items (owner text)")
            connection.execute("TRUNCATE items")
            connection.execute("INSERT INTO items VALUES (%s)", [mine])
            time.sleep(0.03)
            assert connection.execute("SELECT owner FROM items").fetchall() == [(mine,)]

    @pytest.mark.parametrize("turn", range(24))
    def test_keys(worker_redis_url, turn):
        mine = uuid.uuid4().hex
        with redis.from_url(worker_redis_url, decode_responses=True) as client:
            client.flushdb()
            client.set(mine, 1)
            time.sleep(0.03)
            assert client.keys() == [mine]
"""


@pytest.mark.slow
@pytest.mark.parametrize("round_", range(int(os.environ.get("COLLISION_ROUNDS", "1"))))
def test_two_simultaneous_runs_pass(project, postgres, databases, start, round_):
    write_tests(project, SUITE)
    for run in [start("-n2"), start("-n2")]:
        code, output = run.finish()
        assert code == 0, output
        assert "48 passed in" in output
    assert schemas(postgres) == []
    assert not any(client.dbsize() for client in databases)


@pytest.mark.slow
def test_the_same_suite_fails_without_the_fixtures(project, postgres, databases, start):
    write_tests(project, SUITE)
    project.makeconftest("""
        import os, pytest

        @pytest.fixture
        def worker_postgres_url(): return os.environ["HERMETIC_POSTGRES_URL"]
        @pytest.fixture
        def worker_redis_url(): return os.environ["HERMETIC_REDIS_URL"]
    """)
    output = "".join(run.finish()[1] for run in [start("-n2", "--tb=no"), start("-n2", "--tb=no")])
    assert "FAILED test_inner.py::test_rows" in output
    assert "FAILED test_inner.py::test_keys" in output


@pytest.mark.slow
def test_the_next_run_reclaims_what_a_killed_worker_left(project, postgres, databases):
    write_tests(
        project,
        """
        import psycopg, redis

        @pytest.fixture
        def filled(worker_postgres_url, worker_redis_url):
            with psycopg.connect(worker_postgres_url) as connection:
                connection.execute("CREATE TABLE items ()")
            assert redis.from_url(worker_redis_url).incr("key") == 1
            return worker_postgres_url, worker_redis_url

        def test_dies(filled, worker_id):
            pathlib.Path(f"{worker_id}.ready").touch()
            while len(list(pathlib.Path().glob("*.ready"))) < 2:
                time.sleep(0.02)
            die()

        def test_next(filled):
            assert "test_worker_gw0," in filled[0] and filled[1].endswith("/1")
        """,
    )
    project.runpytest_subprocess(
        "-n2", "--dist=each", "--max-worker-restart=0", "-k", "dies", timeout=120
    )
    assert schemas(postgres) == ["test_worker_gw0", "test_worker_gw1"]
    assert [client.dbsize() for client in databases[1:4]] == [1, 1, 0]
    project.runpytest_subprocess("-k", "next").assert_outcomes(passed=1, warnings=0)
    assert schemas(postgres) == []
    assert not any(client.dbsize() for client in databases)
