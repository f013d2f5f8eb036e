"""How much later a Python child starts, in milliseconds. run.py runs this under pytest."""

import os
import statistics
import subprocess
import sys
import time

import pytest

CHILDREN = {
    "does nothing": "pass",
    "makes a socket": "import socket; socket.socket().close()",
    "uses an HTTP client on loopback": (
        "import socket, urllib.request\n"
        "with socket.create_server(('127.0.0.1', 0)) as server:\n"
        "    url = f'http://localhost:{server.getsockname()[1]}'\n"
        "    try: urllib.request.urlopen(url, timeout=0)\n"
        "    except OSError: pass"
    ),
    "loads the guard, to run git": "import os; os.system('git --version >/dev/null')",
}


def milliseconds(python, code):
    started = time.perf_counter()
    # With -E, the plugin has no way into the Python that lacks it.
    subprocess.run([python, "-E", "-c", code], check=True)
    return (time.perf_counter() - started) * 1000


@pytest.mark.parametrize("size", ["unsized", pytest.param("medium", marks=pytest.mark.medium)])
def test_children(size):
    for name, code in CHILDREN.items():
        pythons = os.environ["BARE"], sys.executable
        pairs = [[milliseconds(python, code) for python in pythons] for _ in range(41)]
        bare = statistics.median(without for without, _ in pairs)
        extra = statistics.median(with_plugin - without for without, with_plugin in pairs)
        print(f"\n{size} test, a child that {name}: {bare:.0f} ms, {extra:+.1f}", end="")
