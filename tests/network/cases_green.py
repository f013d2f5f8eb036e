"""CASES_GREEN names the library, and CASES_PATCHED says whether it has patched Python."""

import contextlib
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from world import ADDRESS

pytestmark = pytest.mark.small

IS_GEVENT = os.environ["CASES_GREEN"] == "gevent"
if IS_GEVENT:
    import gevent as green
    from gevent import socket, subprocess, time
    from gevent.pool import Pool
    from gevent.queue import Queue

    spawn_bare, spawn_later = green.spawn_raw, green.spawn_later

    def in_os_thread(job):
        return green.get_hub().threadpool.apply(job)
else:
    import eventlet as green
    from eventlet import GreenPool as Pool
    from eventlet import Queue
    from eventlet.green import socket, subprocess, time
    from eventlet.tpool import execute as in_os_thread

    spawn_bare, spawn_later = green.spawn_n, green.spawn_after

if os.environ["CASES_PATCHED"]:
    import socket
    import subprocess
    import time


def nap():
    time.sleep(0.001)


def finish(start, job):
    done = Queue()

    def work():
        try:
            job()
        except Exception as error:
            done.put(error)
        else:
            done.put(None)

    start(work)
    assert done.get(timeout=5) is None


def listen():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        server.listen(1)


def run_a_program():
    child = subprocess.Popen(["cmd", "/c", "exit"] if os.name == "nt" else ["true"])
    child.poll()
    child.wait()


def connect():
    with socket.socket() as client:
        client.connect(ADDRESS)


@pytest.fixture(scope="module")
def ends():
    with socket.socket() as server, socket.socket() as near:
        server.bind(("127.0.0.1", 0))
        server.listen(1)
        near.connect(server.getsockname())
        with server.accept()[0] as far:
            near.sendall(b"x" * 100)
            yield near, far


STARTS = {
    "itself": lambda job: job(),
    "spawn": green.spawn,
    "bare": spawn_bare,
    "later": lambda job: spawn_later(0, job),
    "pool": lambda job: Pool(1).spawn(job),
    "nested": lambda job: green.spawn(green.spawn, job),
}
everywhere = pytest.mark.parametrize("start", STARTS.values(), ids=STARTS)


@everywhere
def test_sleep_caught(start):
    finish(start, nap)


def test_sleep_caught_by_the_librarys_name():
    green.sleep(0.001)


def test_sleep_caught_in_the_thread_pool():
    in_os_thread(nap)


def test_sleep_caught_in_a_thread():
    thread = threading.Thread(target=nap)
    thread.start()
    thread.join()


@everywhere
def test_network_caught_listening(start):
    finish(start, listen)


@everywhere
def test_network_caught_connecting(start):
    finish(start, connect)


@everywhere
def test_network_caught_looking_up(start):
    finish(start, lambda: socket.getaddrinfo("localhost", 80, socket.AF_INET))


def test_network_caught_looking_up_the_old_way():
    socket.gethostbyname("localhost")


@everywhere
def test_network_caught_sending(start, ends):
    finish(start, lambda: ends[0].sendall(b"x"))


def test_network_caught_receiving(ends):
    assert ends[1].recv(1) == b"x"


@everywhere
def test_process_caught(start):
    finish(start, run_a_program)


@everywhere
def test_taking_turns(start):
    finish(start, lambda: (time.sleep(0), green.sleep()))


def test_thread_pool():
    assert in_os_thread(lambda: 1) == 1


def test_executor():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(int).result() == 0


def test_socket_pair():
    near, far = socket.socketpair()
    with near, far:
        near.sendall(b"x")
        assert far.recv(1) == b"x"


def test_numeric_address():
    assert socket.getaddrinfo("127.0.0.1", 80)


def serve(jobs):
    while True:
        done = jobs.get()
        finish(green.spawn, nap)
        listen()
        done.put(True)


def ask(jobs):
    jobs.put(done := Queue())
    return done.get(timeout=5)


@pytest.fixture(scope="module")
def fixtures_jobs():
    green.spawn(serve, jobs := Queue())
    return jobs


def test_a_wider_fixtures_greenlet(fixtures_jobs):
    assert ask(fixtures_jobs)


LEFT_OVER, FROM_IMPORT = Queue(), Queue()
spawn_bare(serve, FROM_IMPORT)


def test_leaving_a_greenlet_behind():
    assert green.spawn(serve, LEFT_OVER) is not None


def test_an_earlier_tests_greenlet():
    assert ask(LEFT_OVER)


def test_a_greenlet_that_an_import_started():
    assert ask(FROM_IMPORT)


@pytest.mark.medium
def test_medium_may_reach_this_machine(ends):
    finish(green.spawn, lambda: ends[0].sendall(b"x"))
    assert socket.getaddrinfo("localhost", 80, socket.AF_INET)


def dial_far(*_):
    with socket.socket() as client, contextlib.suppress(OSError):
        client.connect(("198.18.0.1", 9))


@pytest.mark.medium
def test_network_caught_medium_reaching_another_host():
    finish(green.spawn, dial_far)


if IS_GEVENT:
    from gevent.server import StreamServer

    def visit(server):
        with socket.create_connection(server.address) as client:
            return client.recv(1)

    @pytest.fixture(scope="module")
    def fixtures_server():
        with StreamServer(("127.0.0.1", 0), dial_far) as server:
            server.start()
            yield server

    @pytest.mark.medium
    def test_a_wider_fixtures_server(fixtures_server):
        assert visit(fixtures_server) == b""

    @pytest.mark.medium
    def test_network_caught_in_the_handler_of_its_own_server():
        with StreamServer(("127.0.0.1", 0), dial_far) as server:
            server.start()
            visit(server)
