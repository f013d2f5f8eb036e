"""Reading the call stack, to decide whether a call is the test's doing, and from which line.

Not all that happens on a test's thread is the test's fault. The call may come from an import, from
one of pytest's hooks, from a tool such as coverage, from a log handler that the test did not make,
or from the garbage collector. If none of those is on the stack, the call is charged, at the
innermost line of the user's own code.
"""

import functools
import gc
from _thread import _local
from sys import _getframe
from types import FrameType

from _pytest_hermetic_child.frames import IMPORT_SYSTEM, RUNNER, innermost_import
from pytest_hermetic._blame.handlers import HANDLES, is_anothers_handler
from pytest_hermetic._blame.libraries import Libraries
from pytest_hermetic._blame.tools import is_a_tools_work

HOOKS_THAT_RUN_THE_TEST = ("pytest_pyfunc_call", "pytest_fixture_setup")
_HOOKS_AROUND_THE_TEST = (
    "pytest_runtest_",
    "pytest_assert",
    "pytest_enter_pdb",
    "pytest_exception_",
    "pytest_fixture_post_",
    "pytest_leave_pdb",
    "pytest_report_",
    "pytest_warning_",
)

# The roles that a frame's module can have.
_IMPORTS, _CALLS_HOOKS, _OURS, _LOGS, _OTHER = range(5)
_MOST_REMEMBERED = 4096

Place = tuple[tuple[str, ...], str, int, str]
"""The library functions on the way from the user's code, then that code's file, line and name."""

NO_PLACE: Place = (), "", 0, ""
"""The place of an action for which no line of Python is known."""


class Stack:
    def __init__(self, in_child: bool) -> None:
        self.libraries = Libraries()
        self.collector = Collector()
        # If pytest itself runs inside an import, that import excuses nothing. But a child loads the
        # guard in the midst of its own imports, and those are excused as usual.
        self._outer_import = None if in_child else innermost_import()
        if in_child:
            self.libraries.known.update({"<string>": True, "<stdin>": True})
        self._roles: dict[str, int] = {}
        self._callers: dict[tuple[str, ...], tuple[str, ...] | None] = {}

    def place(self, test: object, test_file: str) -> Place | None:
        """Say where the call comes from, or return None if no test is to blame for it."""
        if self.collector.is_running():
            return None
        roles = self._roles
        files = self.libraries.known
        outer_import = self._outer_import
        way: tuple[str, ...] = ()  # the module and the name of each library function so far
        filename = ""
        line = 0
        function = ""
        # The three innermost frames are always the guard's.
        inner = _getframe(3)
        frame: FrameType | None = inner
        users: FrameType | None = None
        last_role = _OTHER
        # Reading a frame's code is itself an audit event, so most frames are told by module alone.
        while frame is not None and frame is not outer_import:
            try:
                module = frame.f_globals["__name__"]
                role = roles[module]
            except (KeyError, TypeError):
                name = frame.f_globals.get("__name__")
                module = name if type(name) is str else ""
                role = self._learn(module)
            if role >= _LOGS:
                if role == _LOGS and is_anothers_handler(frame, module, test, users):
                    return None
                inner = frame
                if not filename:
                    code = frame.f_code
                    is_users = files.get(code.co_filename)
                    if is_users is None:
                        is_users = self.libraries.is_users(code.co_filename)
                    if is_users or code.co_filename == test_file:
                        filename = code.co_filename
                        line = frame.f_lineno
                        function = code.co_name
                        users = frame
                    else:
                        way += (module, code.co_qualname)
            elif role == _IMPORTS:
                if frame.f_code.co_name != "get_data":  # by itself, that is pkgutil reading a file
                    return None
            elif role == _CALLS_HOOKS:
                if last_role == _OURS:
                    return None  # a hook of this project's, such as the one that resets a database
                hook = inner.f_code.co_name
                if hook in HOOKS_THAT_RUN_THE_TEST or inner.f_globals.get("__name__") == RUNNER:
                    break
                if hook.startswith(_HOOKS_AROUND_THE_TEST):
                    return None
            frame = frame.f_back
            last_role = role
        try:
            callers = self._callers[way]
        except KeyError:
            callers = self._name_callers(way)
        return None if callers is None else (callers, filename, line, function)

    def _learn(self, module: str) -> int:
        if module in IMPORT_SYSTEM:
            role = _IMPORTS
        elif module in HANDLES:
            role = _LOGS
        elif module.partition(".")[0] == "pluggy":
            role = _CALLS_HOOKS
        else:
            role = _OURS if is_ours(module) else _OTHER
        if len(self._roles) < _MOST_REMEMBERED:
            self._roles[module] = role
        return role

    def _name_callers(self, way: tuple[str, ...]) -> tuple[str, ...] | None:
        if len(self._callers) > _MOST_REMEMBERED:
            self._callers.clear()
        callers = tuple(map(":".join, zip(way[::2], way[1::2], strict=True)))
        named = None if is_a_tools_work(callers) else callers
        self._callers[way] = named
        return named


def is_ours(module: str) -> bool:
    package, _, rest = module.partition(".")
    is_private = package.startswith("pytest_hermetic") and rest[:1] == "_"
    return is_private or package == "_pytest_hermetic_child"


class Collector:
    """Knows when the garbage collector runs. Whose garbage it finds depends on the test order."""

    def __init__(self) -> None:
        self._phases: dict[str, object] = {}
        self._this_thread = _local()
        # Python calls each callback with a phase, "start" or "stop", and a dictionary. The first
        # two keep the latest phase at the end of `_phases`, and the third notes it on the thread.
        # They are written in C, so they can't overflow the stack of a test that is near the limit.
        mark_thread = functools.partial(setattr, self._this_thread)
        self._callbacks = (self._phases.pop, self._phases.__setitem__, mark_thread)

    def follow(self) -> bool:
        """Return whether this Python can tell."""
        if hasattr(gc, "callbacks"):
            gc.callbacks.extend(self._callbacks)
        return hasattr(gc, "callbacks")

    def unfollow(self) -> None:
        for callback in self._callbacks:
            if callback in getattr(gc, "callbacks", ()):
                gc.callbacks.remove(callback)

    def is_running(self) -> bool:
        phases = self._phases.copy()  # a collection may come between any two calls below
        if next(reversed(phases), None) != "start":
            return False
        return getattr(self._this_thread, "start", None) is phases["start"]
