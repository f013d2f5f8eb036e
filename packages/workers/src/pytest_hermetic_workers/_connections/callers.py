"""Looks up the stack, to see which line or which library is making a connection."""

import os
import sys
from collections.abc import Iterator
from types import FrameType


def users_line() -> str:
    for frame in _frames():
        file = frame.f_code.co_filename
        module = _module(frame)
        package = module.partition(".")[0]
        if (
            package.startswith("pytest_hermetic")
            or "site-packages" in file
            or "dist-packages" in file
        ):
            continue
        is_pythons = package in sys.stdlib_module_names and not file.startswith(os.getcwd())
        if module == "__main__" or not (is_pythons or file.startswith("<")):
            return f"{file.removeprefix(os.getcwd() + os.sep)}:{frame.f_lineno}"
    test = os.environ.get("PYTEST_CURRENT_TEST")
    return f"a library, during {test}" if test else "a library"


def is_only_looking() -> bool:
    """Whether the caller only asks if the database exists. Making it would falsify the answer."""
    return "sqlalchemy_utils" in sys.modules and any(
        _module(frame).startswith("sqlalchemy_utils.") and frame.f_code.co_name == "database_exists"
        for frame in _frames()
    )


def is_within(*packages: str) -> bool:
    return any(_module(frame).partition(".")[0] in packages for frame in _frames())


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", ""))


def _frames() -> Iterator[FrameType]:
    """SQLAlchemy's async engines connect in a greenlet, whose stack ends short of the caller."""
    frame: FrameType | None = sys._getframe()
    greenlet = sys.modules["greenlet"].getcurrent() if "greenlet" in sys.modules else None
    while frame is not None:
        yield frame
        frame = frame.f_back
        while frame is None and greenlet is not None:
            greenlet = greenlet.parent
            frame = getattr(greenlet, "gr_frame", None)
