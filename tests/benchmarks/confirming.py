"""What confirming adds to a suite with a slow session fixture and 1,000 tests behind 5 caches.

    uv run python tests/benchmarks/confirming.py

A figure is the median of 5 rounds, in which a plain run and suggest take turns. The plain run
has the plugin in warn mode, and no test has a size. Confirming's time is the sum of its rounds.
"""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CONFTEST = """
import time, pytest

@pytest.fixture(scope="session", autouse=True)
def service():
    with open("set-ups.log", "a") as file:
        file.write("+")
    time.sleep(0.8)
"""
CACHES = {
    "functools.cache": """
@functools.cache
def load(name):
    with open(name) as file:
        return file.read()
""",
    "a default, on any error": """
@functools.cache
def load(name):
    try:
        with open(name) as file:
            return file.read()
    except Exception:
        return "default"
""",
    "a flag that is set first": """
known = {}

def load(name):
    if name not in known:
        known[name] = "default"
        with open(name) as file:
            known[name] = file.read()
    return known[name]
""",
}
TESTS = """
import functools, pytest
{cache}
@pytest.mark.parametrize("n", range({pure} // 2))
def test_pure_before(n):
    assert n >= 0

@pytest.mark.parametrize("n", range(1000))
def test_cached(n):
    assert load(f"{{n % 5}}.txt")

@pytest.mark.parametrize("n", range({pure} // 2))
def test_pure_after(n):
    assert n >= 0
"""


def run(folder, *flags):
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    (folder / "set-ups.log").write_text("")
    started = time.perf_counter()
    command = [sys.executable, "-m", "pytest", "-q", "-phermetic", *flags]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.perf_counter() - started, done.stdout


def measure(cache, pure):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "conftest.py").write_text(CONFTEST)
        (folder / "test_it.py").write_text(TESTS.format(cache=CACHES[cache], pure=pure))
        for number in range(5):
            (folder / f"{number}.txt").write_text("x")
        plain, added = [], []
        for _ in range(5):
            plain.append(run(folder)[0])
            output = run(folder, "--hermetic-suggest")[1]
            added.append(sum(map(float, re.findall(r"settled in ([\d.]+) s", output))))
        set_ups = len((folder / "set-ups.log").read_text())
    once = statistics.median(plain)
    more = statistics.median(added)
    sizes = " ".join(map(" ".join, re.findall(r"(small|medium|unsized) +[#.]+ +([\d,]+)", output)))
    label = f"{cache}, {pure:,} more tests"
    print(f"{label:<45}{once:8.1f}{more:12.1f}{more / once:8.2f}{set_ups:9}  {sizes}")


if __name__ == "__main__":
    print(f"{'':<45}{'plain s':>8}{'confirm s':>12}{'ratio':>8}{'set-ups':>9}  sizes")
    measure("functools.cache", 0)
    for each in CACHES:
        measure(each, 1000)
