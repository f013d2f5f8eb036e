"""Whether a library sets an environment variable for itself, or because it was asked to."""

import os
import sys
from types import FrameType
from typing import Any

from pytest_hermetic import ResultProbe
from pytest_hermetic_workers._connections.callers import INSTALLED

_ENVIRON: Any = os.environ
CURRENT_TEST = _ENVIRON.encodekey("PYTEST_CURRENT_TEST")
"""pytest sets this for each phase."""
# What lies beyond these has not asked for anything: it only runs a hook, an event loop or a job.
_RUNNERS = ("pluggy._callers", "asyncio.events", "pytest_hermetic._blame.handoffs")
_TOOLS = ("_pytest", "pytest_hermetic", "pytest_hermetic_workers", "pytest_mock", "mock")
_SHORTEST_TELLING = 4

by_a_library: set[str] = set()
"""The variables whose last change was a library's own."""
_asked_for: dict[str, str | None] = {}


def _note(_: object, key: str | bytes, given: str | bytes | None = None) -> None:
    if type(key) is type(CURRENT_TEST) and key == CURRENT_TEST:
        return
    name = key if isinstance(key, str) else _ENVIRON.decodekey(key)
    value = _ENVIRON.decodevalue(given) if isinstance(given, bytes) else given
    if not _is_a_librarys_own(name, value):
        _asked_for[name] = value
        by_a_library.discard(name)
    elif _asked_for.get(name, "\0") == value:  # It has put back what it found.
        by_a_library.discard(name)
    else:
        by_a_library.add(name)


def _is_a_librarys_own(name: str, value: str | None) -> bool:
    frame: FrameType | None = sys._getframe(2)
    called = None
    while frame is not None and (module := str(frame.f_globals.get("__name__"))) not in _RUNNERS:
        package = module.partition(".")[0]
        if package not in _TOOLS:
            if any(each in frame.f_code.co_filename for each in INSTALLED):
                called = frame
            elif package not in sys.stdlib_module_names:
                return called is not None and not _is_asked(called, name, value)
        frame = frame.f_back
    return called is not None


def _is_asked(called: FrameType, name: str, value: str | None) -> bool:
    """The user's code has called a function about the environment, or given it the variable."""
    code = called.f_code
    words = f"{called.f_globals.get('__name__')}.{code.co_qualname}".lower().replace("_", ".")
    if any(word.endswith("env") or word.startswith("env") for word in words.split(".")):
        return True
    count = code.co_argcount + code.co_kwonlyargcount + (code.co_flags & 0b1100).bit_count()
    given = [called.f_locals.get(each) for each in code.co_varnames[:count]]
    given += (
        item for each in tuple(given) if type(each) in (dict, list, tuple) for item in each or ()
    )
    wanted = {name, value} if len(value or "") >= _SHORTEST_TELLING else {name}
    return any(type(each) is str and each in wanted for each in given)


def _note_reload(_: object) -> None:
    """It shows what compiled code has set, such as readline's `LINES`."""
    by_a_library.update(_ENVIRON.keys() - _asked_for.keys())


PROBES = (
    ResultProbe("os:putenv", _note),
    ResultProbe("os:unsetenv", _note),
    ResultProbe("os:reload_environ", _note_reload, optional=True),
)
