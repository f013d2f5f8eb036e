"""A proxy on loopback, which the environment named when the run began, is another host."""

import socket

import pytest

from support import needs
from support.runs import outcomes

pytestmark = pytest.mark.large

CASES = """
    import os, socket, subprocess, sys, urllib.request, httpx, pytest, requests
    pytestmark = pytest.mark.medium
    URL = "http://198.18.0.1/"
    def test_requests(): requests.get(URL)
    def test_httpx(): httpx.get(URL)
    def test_urllib(): urllib.request.urlopen(URL)
    def test_curl(): subprocess.run(["curl", URL])
    def test_child():
        subprocess.run([sys.executable, "-c", f"import urllib.request as r; r.urlopen({URL!r})"])
    def test_own_proxy(monkeypatch):
        with socket.create_server(("127.0.0.1", 0)) as own:
            monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{own.getsockname()[1]}")
            with pytest.raises(requests.ReadTimeout):
                requests.get(URL, timeout=(5, 0.01))
    def test_the_conftests_proxy():
        with socket.create_server(("127.0.0.1", 3129)):
            socket.create_connection(("127.0.0.1", 3129)).close()
    """


@pytest.mark.parametrize("workers", ["-n0", pytest.param("-n2", marks=pytest.mark.slow)])
def test_each_client_is_refused_and_a_proxy_of_the_suites_own_is_not(project, monkeypatch, workers):
    needs.program("curl")
    project.isolate_network()
    monkeypatch.setenv("http_proxy", "http://me:secret@localhost:3128")
    monkeypatch.setenv("no_proxy", "")
    project.write("conftest.py", "import os\nos.environ['https_proxy'] = 'http://127.0.0.1:3129'")
    project.write("test_a.py", CASES)
    flags = "--hermetic=strict", "--allow-network-hosts=localhost", workers
    result = project.report(*flags, plugins=["xdist.plugin"])
    passed = {name for name, outcome in outcomes(result).items() if outcome == "passed"}
    assert passed == {"test_own_proxy", "test_the_conftests_proxy"}
    for name in result.tests.keys() - passed:
        violation = result.tests[name]["violations"][0]
        assert "localhost:3128, the proxy in http_proxy" in violation["detail"]
        assert "no_proxy" in violation["remedies"][0]


def test_no_proxy_mends_a_request_for_this_machine(project, monkeypatch):
    project.write(
        "test_a.py",
        """
        import pytest, requests, socket
        @pytest.mark.medium
        def test_it():
            with socket.create_server(("127.0.0.1", 0)) as own, pytest.raises(requests.ReadTimeout):
                requests.get(f"http://127.0.0.1:{own.getsockname()[1]}", timeout=(5, 0.01))
        """,
    )
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        monkeypatch.setenv("http_proxy", f"127.0.0.1:{proxy.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "")
        project.run("--hermetic=strict").assert_outcomes(failed=1)
        monkeypatch.setenv("no_proxy", "localhost,127.0.0.1")
        project.run("--hermetic=strict").assert_outcomes(passed=1)
