"""Finding the project's code that may set data aside as the run begins.

A fresh process would run it again.
"""

import os
import sys
from types import FrameType
from typing import Any

from _pytest_hermetic_child.frames import IMPORT_SYSTEM
from pytest_hermetic._blame.libraries import Libraries

MOVES = "os.rename", "shutil.copyfile"
BEYOND_UNDOING = "os.system", "socket.connect", "sqlite3.connect", "subprocess.Popen"


class Beginnings:
    def __init__(self, hooks: Any, libraries: Libraries, root: str) -> None:
        self._hooks, self._libraries, self._root = hooks, libraries, os.path.join(root, "")
        self._moves: set[str] = set()
        self.beyond_undoing: set[str] = set()
        """The places that have used a program, a database or a server."""
        self.has_begun = False
        """Whether a fixture has been set up."""

    def places(self) -> set[str]:
        functions = (each.function for each in self._hooks.pytest_sessionstart.get_hookimpls())
        others = (each for each in functions if not _is_ours(getattr(each, "__module__", "")))
        named = (each.__code__.co_filename for each in others if hasattr(each, "__code__"))
        files = filter(self._libraries.is_users, named)
        hooks = {f"pytest_sessionstart in {each.removeprefix(self._root)}" for each in files}
        return self._moves | self.beyond_undoing | hooks

    def on_move(self, args: object) -> None:
        self._note(self._moves)

    def on_use(self, args: tuple[object, ...]) -> None:
        if args[0] != ":memory:":
            self._note(self.beyond_undoing)

    def _note(self, places: set[str]) -> None:
        frame: FrameType | None = None if self.has_begun else sys._getframe()
        while frame is not None:
            module, file = frame.f_globals.get("__name__"), frame.f_code.co_filename
            if module in IMPORT_SYSTEM or str(module).startswith(("pluggy", "_pytest.")):
                return
            if self._libraries.is_users(file) and not _is_ours(module):
                places.add(f"{file.removeprefix(self._root)}:{frame.f_lineno}")
                return
            frame = frame.f_back


def _is_ours(module: object) -> bool:
    return str(module).lstrip("_").startswith("pytest_hermetic")
