"""Finding the project's code that may set data aside, or change it, as the run begins.

A fresh process would run it again.
"""

import contextlib
import os
import sys
from collections.abc import Sequence
from types import FrameType
from typing import Any

from _pytest_hermetic_child.frames import IMPORT_SYSTEM
from pytest_hermetic._blame.libraries import Libraries
from pytest_hermetic._confirm.older_data import OlderData
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._model.sizes import EnforcementMode
from pytest_hermetic._model.states import unchecked
from pytest_hermetic._rule.rule import Rule
from pytest_hermetic._violation.violation import Violation

MOVES = "os.rename", "shutil.copyfile"


class Beginnings:
    def __init__(self, hooks: Any, libraries: Libraries, root: str) -> None:
        self._hooks, self._libraries, self._root = hooks, libraries, os.path.join(root, "")
        self._moves: set[str] = set()
        self.beyond_undoing: set[str] = set()
        """The places that have used a program, a database or a server."""
        self.has_begun = False
        """Whether a fixture has been set up."""
        self.watch = contextlib.ExitStack()
        """To be closed when the tests are about to run."""

    def start_watch(self, rules: Sequence[Rule], older: OlderData) -> None:
        """It has a guard of its own: the run's gets its rules after conftest.py is imported."""

        def note(causes: list[Violation]) -> None:
            reaching = (each for each in causes if older.may_have_been_reached([each]))
            self.beyond_undoing.update(each["location"] for each in reaching)

        self.watch.callback((guard := Guard(self._root, unchecked)).close)
        guard.install((), built_in=(probe for rule in rules for probe in rule.probes))
        for rule in rules:
            guard.enforce(rule, EnforcementMode.WARN)
        watch = self.watch.enter_context(guard.watching_apart(everything=True))
        watch.only_for_project = True
        self.watch.callback(lambda: note(watch.record.take()[0]))

    def places(self) -> set[str]:
        functions = (each.function for each in self._hooks.pytest_sessionstart.get_hookimpls())
        others = (each for each in functions if not _is_ours(getattr(each, "__module__", "")))
        named = (each.__code__.co_filename for each in others if hasattr(each, "__code__"))
        files = filter(self._libraries.is_users, named)
        hooks = {f"pytest_sessionstart in {each.removeprefix(self._root)}" for each in files}
        return self._moves | self.beyond_undoing | hooks

    def on_move(self, args: object) -> None:
        frame: FrameType | None = None if self.has_begun else sys._getframe()
        while frame is not None:
            module, file = frame.f_globals.get("__name__"), frame.f_code.co_filename
            if module in IMPORT_SYSTEM or str(module).startswith(("pluggy", "_pytest.")):
                return
            if self._libraries.is_users(file) and not _is_ours(module):
                self._moves.add(f"{file.removeprefix(self._root)}:{frame.f_lineno}")
                return
            frame = frame.f_back


def _is_ours(module: object) -> bool:
    return str(module).lstrip("_").startswith("pytest_hermetic")
