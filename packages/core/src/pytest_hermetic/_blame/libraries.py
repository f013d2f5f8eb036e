"""Telling installed code from the user's own.

A violation is reported at the user's line, and not deep inside a library. A file counts as
installed if it is in the standard library, or in a folder of `sys.path` that holds distributions.
"""

import os
import sys

from _pytest_hermetic_child.real import Real
from pytest_hermetic._probe.imports import INSTALLED

_PROJECT_FILES = {"pyproject.toml", "setup.py", ".git", "conftest.py"}


class Libraries:
    """Where installed code lives. It reads the disk only in `scan`, never during a test."""

    def __init__(self) -> None:
        self.folders: tuple[str, ...] = ()
        self._scanned: set[str] = set()
        self.known: dict[str, bool] = {}
        """The answers of `is_users` so far."""
        self._add(os.path.dirname(os.__file__))

    def scan(self) -> None:
        for entry in sys.path:
            if isinstance(entry, str) and entry not in self._scanned:
                self._scanned.add(entry)
                if _holds_distributions(entry):
                    self._add(entry)

    def has_file(self, name: str) -> bool:
        return any(Real.access(folder + name, 0) for folder in self.folders)

    def is_users(self, filename: str) -> bool:
        known = self.known.get(filename)
        if known is None:
            if filename.startswith("<"):
                return filename.startswith("<doctest")
            # Cython gives its frames paths that are relative to where the library was built.
            known = not (
                filename.startswith(self.folders)
                or filename.endswith((".pyx", ".pxi"))
                or any(name in filename for name in INSTALLED)
            )
            self.known[filename] = known
        return known

    def _add(self, folder: str) -> None:
        forms = {os.path.abspath(folder), os.path.realpath(folder)}
        self.folders += tuple(os.path.join(form, "") for form in sorted(forms))
        self.known = {name: True for name in self.known if name.startswith("<")}


def _holds_distributions(folder: str) -> bool:
    if os.path.basename(folder) in INSTALLED:
        return True
    try:
        names = os.listdir(folder)
    except OSError:
        return False
    # `pip install --target` makes such a folder. One that is also a project is the user's.
    return any(name.endswith(".dist-info") for name in names) and _PROJECT_FILES.isdisjoint(names)
