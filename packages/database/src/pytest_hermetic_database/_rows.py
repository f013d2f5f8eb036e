"""`ConnectionProbe` lets a user guard a driver that this package does not know, with one row."""

import os

from pytest_hermetic import CallProbe
from pytest_hermetic_database._blocker import DatabaseUse
from pytest_hermetic_drivers._calls import position_of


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
        index = position_of(target, argument) if position is None else position
        value = given.get(argument, args[index] if index < len(args) else "")
        is_text = isinstance(value, str | bytes | os.PathLike)
        return DatabaseUse(library, os.fsdecode(value) if is_text else "")  # type: ignore[arg-type]

    return CallProbe(target, read, optional)
