"""Finding the project's code that runs once, as the run begins or ends.

A fixture may be one half of a pair with it: one sets data aside, and the other restores it. To run
the fixture's half alone a second time would put the tests' data, or none, in place of the user's.
"""

import os
import sys
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

from _pytest_hermetic_child.frames import IMPORT_SYSTEM
from pytest_hermetic._blame.libraries import Libraries
from pytest_hermetic._probe.rows import ResultProbe

_LAST_HOOKS = "cmdline_main runtestloop sessionfinish terminal_summary testnodedown unconfigure"
_CAN_ONLY_STOP = ("subprocess", "socket", "socketserver", "http.server", "unittest.mock")
"""One of their objects, or its method, restores nothing."""
MAY_SET_ASIDE = frozenset(
    "os.rename os.system shutil.copyfile socket.connect sqlite3.connect subprocess.Popen".split()  # noqa: SIM905
)


class Surroundings:
    def __init__(self, hooks: Any, libraries: Libraries, root: str) -> None:
        self._hooks, self._libraries, self._root = hooks, libraries, os.path.join(root, "")
        self._handlers: set[str] = set()
        self._preparations: set[str] = set()
        self.has_begun = False
        """Whether a fixture has been set up."""
        self.probes = (
            ResultProbe("atexit:register", self._note_handler),
            ResultProbe("_pytest.config:Config.add_cleanup", self._note_cleanup),
        )

    def beginnings(self) -> set[str]:
        return {*self._preparations, *self._hooks_of("sessionstart", self._is_users)}

    def endings(self) -> set[str]:
        return {*self._handlers, *self._hooks_of(_LAST_HOOKS, self._is_users)}

    def endings_beside(self, fixture: object) -> list[str]:
        """Return those of the installed plugin that a fixture comes from."""
        if (package := _package_of(fixture)) == "_pytest" or self._is_users(fixture):
            return []
        return [*self._hooks_of(_LAST_HOOKS, lambda each: _package_of(each) == package)]

    def _hooks_of(self, names: str, is_wanted: Callable[[object], bool]) -> Iterator[str]:
        for name in names.split():
            hook = getattr(self._hooks, f"pytest_{name}", None)
            for each in hook.get_hookimpls() if hook else ():
                if is_wanted(each.function) and not _is_ours(_package_of(each.function)):
                    yield f"pytest_{name} in {_file_of(each.function).removeprefix(self._root)}"

    def _is_users(self, function: object) -> bool:
        return self._libraries.is_users(_file_of(function))

    def on_preparation(self, args: object) -> None:
        for frame in () if self.has_begun else _callers():
            module = frame.f_globals.get("__name__")
            if module in IMPORT_SYSTEM or str(module).startswith(("pluggy", "_pytest")):
                return
            if self._libraries.is_users(frame.f_code.co_filename):
                self._preparations.add(self._place(frame))
                return

    def _note_cleanup(self, result: object, config: object, func: object) -> None:
        self._note_handler(result, func)

    def _note_handler(self, result: object, handler: object, /, *_: object, **__: object) -> None:
        frame = next(_callers(), None)
        only_stops = type(getattr(handler, "__self__", handler)).__module__ in _CAN_ONLY_STOP
        if frame and not only_stops and self._libraries.is_users(frame.f_code.co_filename):
            self._handlers.add(f"the exit handler at {self._place(frame)}")

    def _place(self, frame: FrameType) -> str:
        return f"{frame.f_code.co_filename.removeprefix(self._root)}:{frame.f_lineno}"


def _callers() -> Iterator[FrameType]:
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if not _is_ours(frame.f_globals.get("__name__")):
            yield frame
        frame = frame.f_back


def _file_of(function: object) -> str:
    return getattr(getattr(function, "__code__", None), "co_filename", "")


def _package_of(function: object) -> str:
    return str(getattr(function, "__module__", "")).partition(".")[0]


def _is_ours(module: object) -> bool:
    return str(module).lstrip("_").startswith("pytest_hermetic")
