"""A row for a driver that is given a connection string."""

import os
import sys
from functools import cache
from inspect import signature
from operator import attrgetter

from pytest_hermetic import CallProbe
from pytest_hermetic_database._blocker import DatabaseUse


def ConnectionProbe(
    target: str,
    library: str,
    argument: str | None = None,
    *,
    position: int | None = None,
    optional: bool = False,
) -> CallProbe:
    """Make a row for a call that opens a database, or that uses an open one.

    Args:
        target: `module:function` or `module:Class.method`.
        library: The driver's name, for the report.
        argument: The name of the parameter that takes the URL, connection string or file. Without
            one, the call is the use of a connection that was opened earlier.
        position: Its index, counting `self`. By default the target's signature gives it. If the
            target has none, it is the first parameter after any `self`.
        optional: Whether some versions lack the target.
    """

    def read(*args: object, **given: object) -> DatabaseUse:
        if argument is None:
            return DatabaseUse(library, "", ongoing=True)
        index = _position(target, argument) if position is None else position
        value = given.get(argument, args[index] if index < len(args) else "")
        is_text = isinstance(value, str | bytes | os.PathLike)
        return DatabaseUse(library, os.fsdecode(value) if is_text else "")  # type: ignore[arg-type]

    return CallProbe(target, read, optional)


@cache
def _position(target: str, argument: str) -> int:
    module, _, path = target.partition(":")
    try:
        function = attrgetter(path)(sys.modules[module])
        parameters = signature(getattr(function, "__func__", function)).parameters
        if parameters[argument].kind is parameters[argument].KEYWORD_ONLY:
            return sys.maxsize
        return list(parameters).index(argument)
    except (AttributeError, KeyError, TypeError, ValueError):
        return int("." in path)
