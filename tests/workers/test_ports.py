import socket
from pathlib import Path

import pytest

from pytest_hermetic_workers._errors import ResourceError
from pytest_hermetic_workers._worker.ports import PortPool, shift
from workers.support import write_tests

pytestmark = pytest.mark.medium


def test_a_session_fixture_gets_base_ports_moved_to_its_worker(project):
    project.makepyfile("""
        import pytest

        @pytest.fixture(scope="session")
        def compose(worker_ports):
            return worker_ports(postgres=9432, redis=9379)

        def test_ports(compose, worker_id):
            assert compose == {
                "gw0": {"postgres": 9432, "redis": 9379},
                "gw1": {"postgres": 9532, "redis": 9479},
            }[worker_id]
    """)
    project.runpytest_subprocess("-n2", "--dist=each").assert_outcomes(passed=2)


def test_a_base_port_that_would_overflow_is_refused():
    with pytest.raises(ValueError, match=r"web=65500.*from 1 to 65435"):
        shift({"web": 65500}, 100)


@pytest.mark.slow
def test_simultaneous_runs_are_never_given_the_same_port(project, start):
    write_tests(
        project,
        """
        def test_takes(worker_free_port):
            ports = [worker_free_port() for _ in range(1000)]
            pathlib.Path(f"{os.getpid()}.ports").write_text(" ".join(map(str, ports)))
            deadline = time.monotonic() + 120
            while len(list(pathlib.Path().glob("*.ports"))) < 4:
                assert time.monotonic() < deadline
                time.sleep(0.02)
        """,
    )
    runs = [start("-n2", "--dist=each") for _ in range(2)]
    assert [run.finish()[0] for run in runs] == [0, 0]
    assert (
        len({port for file in Path().glob("*.ports") for port in file.read_text().split()}) == 4000
    )


@pytest.fixture
def tiny_pool(worker_free_port):
    """A pool with one block, of two ports and its guard."""
    ports = {worker_free_port() for _ in range(10)}
    first = min(port for port in ports if {port + 1, port + 2} <= ports)
    pool = PortPool(range(first, first + 3, 3))
    yield pool
    pool.close()


def test_a_port_in_use_is_passed_over_and_idle_ones_come_round_again(tiny_pool):
    busy, idle = tiny_pool.take(), tiny_pool.take()
    with socket.create_server(("127.0.0.1", busy)):
        assert [tiny_pool.take() for _ in range(3)] == [idle] * 3
        with (
            socket.create_server(("127.0.0.1", idle)),
            pytest.raises(ResourceError, match="no port from"),
        ):
            tiny_pool.take()
