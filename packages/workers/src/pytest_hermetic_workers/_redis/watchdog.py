"""A process that outlives its worker for a moment, to list the keys that the worker left.

A key carries no owner and no time of writing. Without this list, the next run could not tell a dead
test's keys from those that the user has written since.
"""

import hashlib
import json
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from typing import Any

from pytest_hermetic_workers._redis.clients import own_client
from pytest_hermetic_workers._servers.programs import APART

RECORDS = "pytest-hermetic:databases"
"""For each database that may hold a test's keys, when that test began."""


def list_key(number: int) -> str:
    return f"pytest-hermetic:left:{number}"


def channel(number: int) -> str:
    return f"pytest-hermetic:database:{number}"


def digests(client: Any) -> set[bytes]:
    keys = client.keys()
    with client.pipeline(transaction=False) as pipeline:
        for key in keys:
            pipeline.dump(key)
        pairs = zip(keys, pipeline.execute(), strict=True)
    return {hashlib.sha256(key + value).digest()[:12] for key, value in pairs if value}


class Watchdog:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            **APART,
        )

    def watch(self, driver: str, urls: tuple[str, str], number: int, receipt: str) -> bool:
        """Return whether it is ready. The URLs are of database 0 and of the worker's."""
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        with suppress(OSError):
            print(json.dumps([driver, urls, number, receipt]), file=self._process.stdin, flush=True)
        return bool(self._process.stdout.readline())

    def stop(self) -> None:
        with suppress(OSError), self._process:
            self._process.kill()


def _main() -> None:
    driver, urls, number, receipt = json.loads(sys.stdin.readline())
    records, held = (own_client(import_module(driver), url, 30) for url in urls)
    records.ping()
    held.ping()
    print("ready", flush=True)
    sys.stdin.read()  # It ends when the worker does.
    left = digests(held)
    held.close()
    holders, ours = (count for _, count in records.pubsub_numsub(channel(number), receipt))
    if left and holders <= ours and records.hexists(RECORDS, str(number)):
        records.sadd(list_key(number), *left)


if __name__ == "__main__":
    _main()
