"""How long a worker waits for its private servers.

    uv run python tests/benchmarks/servers.py

Two workers ask at once, as in a real run. A figure is the median of the rounds, with their range.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pytest_hermetic_workers._postgres.programs import Installation
from pytest_hermetic_workers._servers import programs
from pytest_hermetic_workers._worker import scratch

ROUNDS = 9
TEST = """
import json, os, pathlib, time
import psycopg, redis

def test_connects(worker_id):
    pathlib.Path(f"{worker_id}.ready").touch()
    while len(list(pathlib.Path().glob("*.ready"))) < 2:
        time.sleep(0.001)
    began = time.time()
    psycopg.connect().close()
    has_postgres = time.time()
    redis.from_url(os.environ["REDIS_URL"]).ping()
    times = began, has_postgres, time.time()
    pathlib.Path(f"{worker_id}.json").write_text(json.dumps(times))
"""


def one_round():
    options = [
        "-ohermetic_workers_private=postgres redis",
        "-ohermetic_workers_redis_env=REDIS_URL",
    ]
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "test_it.py").write_text(TEST)
        subprocess.run(
            [
                sys.executable,
                "-m",
                "pytest",
                "-phermetic",
                "-pxdist",
                "-n2",
                "--dist=each",
                *options,
            ],
            cwd=name,
            env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
            stdout=subprocess.DEVNULL,
            check=True,
        )
        times = [json.loads(path.read_text()) for path in Path(name).glob("*.json")]
    first, second = sorted(times, key=lambda each: each[1])
    return {
        "the first worker's PostgreSQL, with initdb": first[1] - first[0],
        "the second's, after the first's": second[1] - first[1],
        "the slower worker's Redis": max(each[2] - each[1] for each in times),
    }


def alone():
    """Return the time to copy and start a server, which is what a later worker waits."""

    installation = Installation(programs.find()["postgres"], os.urandom(16).hex(), {})
    times = []
    for _ in range(ROUNDS + 1):
        began = time.perf_counter()
        installation.start(directory := installation.make_directory())
        times.append(time.perf_counter() - began)
        scratch.remove(directory)
    installation.close()
    return times[1:]


def main():
    rounds = [one_round() for _ in range(ROUNDS)]
    rows = {name: [each[name] for each in rounds] for name in rounds[0]}
    for name, times in (rows | {"a later worker's PostgreSQL, alone": alone()}).items():
        print(f"{name:<45}{statistics.median(times):.2f} s ({min(times):.2f} to {max(times):.2f})")


if __name__ == "__main__":
    main()
