"""Measure what `--hermetic-kernel` costs: `uv run python tests/benchmarks/kernel.py`.

Strict runs with and without the flag take turns, in a network namespace of their own.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROUNDS = 21
OWN_NETWORK = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
PYTEST = [sys.executable, "-m", "pytest", "-q", "-p", "hermetic", "--hermetic=strict"]
HEAD = """
import http.server, threading, pytest, requests
pytestmark = pytest.mark.medium

class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(204)
        self.end_headers()
    def log_message(self, *_): pass

@pytest.fixture(scope="session")
def url():
    server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{server.server_port}/"
"""
EACH = """
@pytest.mark.parametrize("number", range({tests}))
def test_it(url, number):
    for _ in range({requests}):
        requests.get(url).raise_for_status()
"""
SUITES = {
    "one trivial test": "import pytest\n@pytest.mark.medium\ndef test_it(): pass",
    "1,000 requests in one test": HEAD + EACH.format(tests=1, requests=1000),
    "1,000 tests of one request": HEAD + EACH.format(tests=1000, requests=1),
}


def seconds(folder, *flags):
    env = {"PATH": f"{os.environ['PATH']}:/usr/sbin", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    began = time.perf_counter()
    command = [*OWN_NETWORK, *PYTEST, *flags]
    subprocess.run(command, cwd=folder, env=env, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def main():
    for name, source in SUITES.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "test_it.py").write_text(source)
            seconds(folder, "--hermetic-kernel")  # This caches the bytecode.
            pairs = [(seconds(folder), seconds(folder, "--hermetic-kernel")) for _ in range(ROUNDS)]
        plain = statistics.median(without for without, _ in pairs)
        added = statistics.median(flagged - without for without, flagged in pairs)
        print(f"{name}: {plain:.2f} s, and {added * 1000:.0f} ms more ({added / plain:.1%})")


if __name__ == "__main__":
    main()
