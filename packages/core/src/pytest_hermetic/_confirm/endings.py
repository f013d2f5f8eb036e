"""Finding the project's code that runs once, as the run ends.

It may restore what a fixture or a test has set aside on a server, or with a program. Were that set
aside a second time, the tests' data would take the place of the user's, and be what is restored.
"""

import os
import sys
from collections.abc import Iterator
from types import FrameType
from typing import Any

from pytest_hermetic._blame.libraries import Libraries
from pytest_hermetic._probe.rows import ResultProbe

_HOOKS = ("cmdline_main", "runtestloop", "sessionfinish", "testnodedown", "unconfigure")
_CAN_ONLY_STOP = ("subprocess", "socket", "socketserver", "http.server")
"""A method of one of their classes restores nothing."""


class Endings:
    def __init__(self, hooks: Any, libraries: Libraries) -> None:
        self._hooks, self._libraries = hooks, libraries
        self._handler = ""
        self.probes = (
            ResultProbe("atexit:register", self._note_handler),
            ResultProbe("_pytest.config:Config.add_cleanup", self._note_cleanup),
        )

    def first(self) -> str:
        """Name one piece of such code, if there is any."""
        return self._handler or next(self._users_hooks(), "")

    def _users_hooks(self) -> Iterator[str]:
        for name in _HOOKS:
            hook = getattr(self._hooks, f"pytest_{name}", None)
            for each in hook.get_hookimpls() if hook else ():
                file = getattr(getattr(each.function, "__code__", None), "co_filename", "")
                if self._is_users(each.function.__module__, file):
                    yield f"pytest_{name} in {os.path.basename(file)}"

    def _note_cleanup(self, result: object, config: object, func: object) -> None:
        self._note_handler(result, func)

    def _note_handler(self, result: object, handler: object, /, *_: object, **__: object) -> None:
        frame: FrameType | None = sys._getframe()
        while frame and "pytest_hermetic" in str(frame.f_globals.get("__name__")):
            frame = frame.f_back
        only_stops = type(getattr(handler, "__self__", None)).__module__ in _CAN_ONLY_STOP
        if frame and not only_stops and self._is_users("", file := frame.f_code.co_filename):
            self._handler = f"the exit handler at {os.path.basename(file)}:{frame.f_lineno}"

    def _is_users(self, module: object, file: str) -> bool:
        return "pytest_hermetic" not in str(module) and self._libraries.is_users(file)
