"""Telling a server that the tests have started from one that was there before the run."""

import contextlib
from pathlib import Path

_LISTENING = "0A"
_FIRST_CHOSEN_BY_LINUX = 32768
"""A container's server on a fixed port may be new, and still keep the user's data."""


class OlderPorts:
    def __init__(self) -> None:
        self._listening: set[int] | None = None
        with contextlib.suppress(OSError):  # Only Linux says.
            tables = [each for each in Path("/proc/net").iterdir() if each.name in ("tcp", "tcp6")]
            rows = (line.split() for each in tables for line in each.read_text().splitlines())
            self._listening = {int(row[1][-4:], 16) for row in rows if row[3] == _LISTENING}

    def is_new(self, port: int) -> bool:
        is_known = self._listening is not None and port not in self._listening
        return is_known and port >= _FIRST_CHOSEN_BY_LINUX
