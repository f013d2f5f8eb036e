"""In a process that confirms: SQLite gets a copy of each database that the first run has changed.

Rows cannot be put back, since some may be another program's. Nor can they be left, since the files
that go with them are put back.
"""

import os
import re
import threading
from collections.abc import Iterable
from contextlib import closing
from importlib import import_module
from pathlib import PurePath
from typing import Any
from urllib.parse import quote, unquote
from zlib import crc32

from pytest_hermetic._confirm.in_use import SQLITE_ENDINGS
from pytest_hermetic._confirm.journal import LARGEST, Journal
from pytest_hermetic._guard.interpreter import INTERPRETER
from pytest_hermetic._probe.patches import Patch
from pytest_hermetic._probe.wrappers import Function, disguised

__tracebackhide__ = True

_TARGET = "_sqlite3:Connection.__init__"
_URI = re.compile(r"file:(?://[^/]*)?([^?#]*)(.*)", re.DOTALL)


class Databases:
    def __init__(self, journal: Journal) -> None:
        self._journal, self._lock = journal, threading.RLock()
        self._is_copying = False

    def start(self) -> None:
        INTERPRETER.patches.hold([Patch(_TARGET, self._wrap, purpose="confirm")], _lose)

    def _wrap(self, original: Function) -> Function:
        def call(connection: object, *args: Any, **kwargs: Any) -> Any:
            with self._lock, INTERPRETER.running.unjudged():
                if args:
                    args = self._instead_of(args[0]), *args[1:]
                elif "database" in kwargs:
                    kwargs["database"] = self._instead_of(kwargs["database"])
            return original(connection, *args, **kwargs)

        return disguised(_TARGET, original, call)

    def _instead_of(self, given: Any) -> Any:
        if self._is_copying or not isinstance(given, str | bytes | os.PathLike):
            return given
        uri = _URI.match(name := os.fsdecode(given))
        if (name := unquote(uri[1]) if uri else name) in ("", ":memory:"):
            return given
        journal, path = self._journal, self._journal.real_path(name)
        parts = [path + ending for ending in ("", *SQLITE_ENDINGS)]
        if not journal.status(path):
            journal.note_all(parts)
        if not journal.is_the_first_runs(path) or not any(map(journal.has_changed, parts)):
            return given
        copy = f"{journal.folder}/{crc32(os.fsencode(path))}-{PurePath(path).name[-200:]}"
        journal.has_copied_a_database = True
        if not journal.status(copy):
            self._copy(path, copy, parts)
        return f"file:{quote(copy)}{uri[2]}" if uri else copy

    def _copy(self, path: str, copy: str, parts: Iterable[str]) -> None:
        """By SQLite itself, which knows the locks and the parts."""
        if sum(found.st_size for found in map(self._journal.status, parts) if found) > LARGEST:
            raise PermissionError(f"{path} is too big to keep a copy of, so it may not change")
        connect, self._is_copying = import_module("_sqlite3").connect, True
        try:
            with closing(connect(path)) as source, closing(connect(copy)) as target:
                source.backup(target)
        finally:
            self._is_copying = False


def _lose(target: str, reason: str) -> None:
    raise ImportError(f"Confirming cannot keep SQLite from your databases: {target}: {reason}.")
