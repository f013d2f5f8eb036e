"""Deciding whether a test is to blame for what a log handler does.

Suppose that the application logs to a file, and a small test calls code that logs a line. The test
is not at fault: the handler was there before it. But if the test has made the handler, the file is
its own doing. So each test remembers the handlers that it makes.
"""

import functools
from types import FrameType
from typing import Any

from pytest_hermetic._blame.work import Blame
from pytest_hermetic._probe.patches import Patch
from pytest_hermetic._probe.wrappers import Function

__tracebackhide__ = True

# For each module, the method that hands a record to a handler.
HANDLES = {"logging": "Handler.handle", "loguru._handler": "Handler.emit"}
_MADE = "_hermetic_made_by"
_OWNS_ALL = "_hermetic_owns_all"
# The user's code within these is not the handler's work, though the handler calls it.
_ON_THE_RECORD = {"__format__", "__repr__", "__str__", "filter", "format", "getMessage"}


def handler_patches(blame: Blame[Any], is_importing: Function) -> list[Patch]:
    def notes_maker(original: Function) -> Function:
        @functools.wraps(original)
        def __init__(self: object, *args: Any, **kwargs: Any) -> None:
            if blame.tests and not is_importing():
                for test in blame.current().tests:
                    vars(test).setdefault(_MADE, set()).add(id(self))
            original(self, *args, **kwargs)

        return __init__

    return [Patch(f"{name}:Handler.__init__", notes_maker, True, "handler") for name in HANDLES]


def owns_every_handler(test: object) -> None:
    """Count every handler as this test's. A child may have made one before it loaded the guard."""
    setattr(test, _OWNS_ALL, True)


def is_anothers_handler(
    frame: FrameType, module: str, test: object, users: FrameType | None
) -> bool:
    """Whether this frame is a handler at work that the test did not make.

    `users` is the innermost frame of the user's code that the handler has called, if any. Code that
    formats the record is still the test's.
    """
    if frame.f_code.co_qualname != HANDLES[module] or hasattr(test, _OWNS_ALL):
        return False
    while users is not None and users is not frame:
        # loguru calls a filter or a format by any name, and a sink through a `write` of its own.
        is_logurus = (
            users.f_back is frame and module != "logging" and users.f_code.co_name != "write"
        )
        if is_logurus or users.f_code.co_name in _ON_THE_RECORD:
            return False
        users = users.f_back
    return id(frame.f_locals.get("self")) not in getattr(test, _MADE, ())
