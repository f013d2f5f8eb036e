"""Reading the call stack: is this the test's doing, and from which line?"""

from sys import _getframe
from types import FrameType

from _pytest_hermetic_child.frames import IMPORT_SYSTEM, RUNNER, innermost_import
from pytest_hermetic._blame.garbage import Collector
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

_IMPORTS, _CALLS_HOOKS, _OURS, _LOGS, _OTHER = range(5)
_MOST_REMEMBERED = 4096

Place = tuple[tuple[str, ...], str, int, str]
"""The library functions on the way from the user's code, then that code's file, line and name."""


class Stack:
    def __init__(self, in_child: bool) -> None:
        self.libraries, self.collector = Libraries(), Collector()
        # A child loads the guard in the midst of its own imports, which are no more its doing.
        self._outer_import = None if in_child else innermost_import()
        if in_child:
            self.libraries.known.update({"<string>": True, "<stdin>": True})
        self._roles: dict[str, int] = {}
        self._callers: dict[tuple[str, ...], tuple[str, ...] | None] = {}

    def place(self, test: object, test_file: str) -> Place | None:
        """Say where the call comes from, or return None if no test is to blame for it."""
        if self.collector.is_running():
            return None
        roles, files, outer_import = self._roles, self.libraries.known, self._outer_import
        way: tuple[str, ...] = ()
        filename, line, function = "", 0, ""
        # Above this frame, the next two are always the guard's.
        inner = _getframe(3)
        frame: FrameType | None = inner
        users: FrameType | None = None
        last_role = _OTHER
        # Reading a frame's code is itself an audit event, so most frames are told by module alone.
        while frame is not None and frame is not outer_import:
            try:
                role = roles[module := frame.f_globals["__name__"]]
            except (KeyError, TypeError):
                name = frame.f_globals.get("__name__")
                role = self._learn(module := name if type(name) is str else "")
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
                        filename, line, function = code.co_filename, frame.f_lineno, code.co_name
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
            frame, last_role = frame.f_back, role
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
        self._callers[way] = named = None if is_a_tools_work(callers) else callers
        return named


def is_ours(module: str) -> bool:
    package, _, rest = module.partition(".")
    is_private = package.startswith("pytest_hermetic") and rest[:1] == "_"
    return is_private or package == "_pytest_hermetic_child"
