"""Whether an action may reach data that was there before the run, in a way that cannot be undone.

Any program, database or server may, unless the words of the action show that it is the run's own.
"""

import contextlib
import os
import pickle
import re
import tempfile
from pathlib import Path
from typing import Any

from _pytest_hermetic_child.real import Real
from pytest_hermetic._confirm.in_use import InUse
from pytest_hermetic._confirm.listing import Listing
from pytest_hermetic._guard.violations import Breach
from pytest_hermetic._model.sizes import TestSize
from pytest_hermetic._violation.record import Record, is_complete
from pytest_hermetic._violation.violation import Violation

UNDONE = ("filesystem", "sleep")
"""The resources whose use leaves nothing that the journal cannot undo."""

_FILE = "older-data.pickle"
_ASKS_NO_SERVER = ("listen on ", "look up ")
_LOOPBACK = r"(?:use an open connection|connect|send) to (?:localhost|127\.0\.0\.1|\[::1]):(\d+)"
_SQLITE = (
    r"(?:open|use an open sqlalchemy connection to) "
    r"(?:sqlite[\w+]*://(?:/(?P<in_url>.*?))?(?: with sqlalchemy)?"
    r"|(?P<path>.+) with (?:sqlite3|aiosqlite))"
)
_IN_MEMORY = r"(?:file:)?:memory:(?:\?.*)?|file:.*[?&]mode=memory(?:&.*)?"
_OF_UNKNOWN_FILE = r"use an open (?:sqlite3|aiosqlite|sqlalchemy) connection"
"""It is taken for the one that the same test or fixture has opened. Other drivers are seen too."""
_LISTENING = "0A"
_FIRST_CHOSEN_BY_LINUX = 32768
"""A container's server on a fixed port may be new, and still keep the user's data."""


class OlderData:
    def __init__(self, listing: Listing, project: Path) -> None:
        self.listing, self._project = listing, project.resolve()
        self._temporary = Path(tempfile.gettempdir()).resolve()
        self._in_temporary: set[str] | None = None
        with contextlib.suppress(OSError):
            self._in_temporary = set(os.listdir(self._temporary))
        self._ports: set[int] | None = None
        with contextlib.suppress(OSError):  # Only Linux says.
            tables = [each for each in Path("/proc/net").iterdir() if each.name in ("tcp", "tcp6")]
            rows = (line.split() for each in tables for line in each.read_text().splitlines())
            self._ports = {int(row[1][-4:], 16) for row in rows if row[3] == _LISTENING}
        self.in_use: set[str] = set()
        self.processes: set[int] = set()
        self.first_process = os.getpid()

    def hand_over(self, folder: Path, in_use: InUse) -> None:
        """Leave it for the processes that confirm, with what is at work by now."""
        self.in_use = in_use.files()
        self.processes = {int(each.name) for each in Path("/proc").glob("[0-9]*")}
        (folder / _FILE).write_bytes(pickle.dumps(self))

    def may_be_removed(self, path: Path) -> bool:
        """Whether it is the project's, a cache's, or a temporary file of the run's."""
        is_inside = path.is_relative_to(self._project)
        return is_inside or self.is_new(str(path)) or self.listing.is_cache(path)

    def may_have_been_reached(self, causes: list[Violation]) -> bool:
        return not all(
            is_complete(each) and all(map(self._is_runs_own, each["examples"]))
            for each in causes
            if each["resource"] not in UNDONE
        )

    def is_spared(self, size: TestSize | None, breach: Breach, record: Record) -> bool:
        """Whether a test of that size, or else a wider fixture, may go ahead in its second run.

        A cold start does what a cache had hidden. A database that is not there yet is new.
        """
        if size is not None and size not in breach.allowed_in:
            return False
        action: Any = breach.action
        if getattr(action, "compiled_call", "") and not action.only_looks:  # No journal sees it.
            path = Path(action.real)
            is_inside = path.is_relative_to(self._project)
            return bool(self.listing.lacks(path)) if is_inside else self.is_new(action.real)
        if breach.resource in UNDONE or self._is_runs_own(detail := str(action)):
            return True
        if re.fullmatch(_OF_UNKNOWN_FILE, detail):
            return record.explaining(breach.resource, breach.allowed_in) is not None
        file = _sqlite_file(detail)
        return bool(file) and not (file.startswith("file:") or _is_there(file))

    def _is_runs_own(self, detail: str) -> bool:
        if detail.startswith(_ASKS_NO_SERVER):
            return True
        if local := re.fullmatch(_LOOPBACK, detail):
            is_new = self._ports is not None and int(local[1]) not in self._ports
            return is_new and int(local[1]) >= _FIRST_CHOSEN_BY_LINUX
        path = _sqlite_file(detail)
        return bool(re.fullmatch(_IN_MEMORY, path)) or self.is_new(path)

    def is_new(self, given: str) -> bool:
        """Whether the run has made it, in the project or in the temporary folder."""
        path = Path(os.path.realpath(given))
        if path.is_relative_to(self._project):
            return path.is_file() and bool(self.listing.lacks(path))
        if not os.path.isabs(given) or self._in_temporary is None:
            return False
        if self._temporary not in path.parents:
            return False
        first = path.relative_to(self._temporary).parts[0]
        return first.startswith("pytest-of-") or first not in self._in_temporary


def older_data_in(folder: Path) -> OlderData:
    older: OlderData = pickle.loads((folder / _FILE).read_bytes())
    return older


def _sqlite_file(detail: str) -> str:
    found = re.fullmatch(_SQLITE, detail)
    return (found["path"] or found["in_url"] or ":memory:") if found else ""


def _is_there(path: str) -> bool:
    with contextlib.suppress(OSError, ValueError):
        Real.lstat(path)
        return True
    return False
