import pytest

from support.runs import outcomes, resources

pytestmark = pytest.mark.medium


@pytest.mark.large
def test_an_allowed_name_works_through_look_up_and_connect(project):
    project.isolate_network()
    project.write(
        "test_a.py",
        """
        import socket, pytest

        server = socket.create_server(("", 0))
        PORT, real = server.getsockname()[1], socket.getaddrinfo

        @pytest.fixture(autouse=True)
        def resolver(monkeypatch):
            def answer(host, *args):
                return real("198.18.0.1" if host.lower().startswith("db.") else host, *args)
            monkeypatch.setattr(socket, "getaddrinfo", answer)

        @pytest.mark.small
        def test_allowed():
            with socket.create_connection(("DB.invalid", PORT)) as sock:
                sock.sendall(b"x")

        @pytest.mark.small
        def test_other():
            socket.create_connection(("127.0.0.1", PORT))
        """,
    )
    result = project.report("--hermetic=strict", "--allow-network-hosts=db.invalid, 10.0.0.0/8")
    assert outcomes(result) == {"test_allowed": "passed", "test_other": "failed"}


@pytest.mark.large
@pytest.mark.not_on_windows("it counts packets, in a network namespace of its own")
def test_a_refused_name_sends_no_query_and_a_refusal_leaks_no_socket(project):
    project.isolate_network()
    project.write(
        "test_a.py",
        """
        import gc, os, socket, pytest

        @pytest.mark.medium
        @pytest.mark.parametrize("host", ["shop.invalid", "198.18.0.1"])
        @pytest.mark.parametrize("way", ["create_connection", "connect"])
        def test_refused(host, way):
            connect = getattr(socket, way, None) or socket.socket().connect
            connect((host, 80))

        def test_nothing_is_left():
            links = [os.path.realpath(f"/proc/self/fd/{n}") for n in range(3, 100)]
            assert not [link for link in links if "socket:" in link]
            with open("/proc/net/snmp") as file:
                counts = dict(zip(*[line.split() for line in file if line.startswith("Ip:")]))
            assert counts["OutRequests"] == counts["OutNoRoutes"] == "0"
        """,
    )
    tests = project.report("--hermetic=strict", "-W", "error").tests
    assert tests.pop("test_nothing_is_left")["outcome"] == "passed"
    assert [resources(test) for test in tests.values()] == [["network"]] * 4


@pytest.mark.large
def test_a_remote_database_needs_large_and_is_one_violation(project):
    project.isolate_network()
    project.write(
        "test_a.py",
        """
        import contextlib, psycopg2, pymysql, pytest

        @pytest.mark.small
        @pytest.mark.parametrize("host", ["127.0.0.1", "198.18.0.1"])
        @pytest.mark.parametrize("driver", [psycopg2, pymysql])
        def test_it(driver, host):
            with contextlib.suppress(driver.Error):
                driver.connect(host=host, port=1)
        """,
    )
    strict = project.run("--hermetic=strict", "--tb=short").stdout.str()
    assert strict.count("mark.large, the") == strict.count("mark.medium, the") > 0
    for name, test in project.report("--hermetic-suggest").tests.items():
        assert resources(test) == ["database"]
        assert test["suggested_size"] == ("medium" if "127" in name else "large")


def test_the_remedies_of_a_subclass_are_offered_when_a_library_connects(project):
    lines = project.python(
        """
import socket, requests, urllib3
from pytest_hermetic import EnforcementMode, TestSize
from pytest_hermetic_network import NetworkAccessViolationError, SocketPatchingNetworkBlocker

class OurError(NetworkAccessViolationError):
    remedies = (*NetworkAccessViolationError.remedies, "Use our fake shop.")

class OurBlocker(SocketPatchingNetworkBlocker):
    error = OurError

server = socket.create_server(("127.0.0.1", 0))
url = f"http://127.0.0.1:{server.getsockname()[1]}"
OurBlocker().activate(TestSize.SMALL, EnforcementMode.STRICT)
for client in requests, urllib3:
    try:
        client.request("GET", url, timeout=1)
    except OurError as error:
        print(client.__name__, "Use our fake shop." in str(error))
"""
    )
    assert lines == ["requests True", "urllib3 True"]
