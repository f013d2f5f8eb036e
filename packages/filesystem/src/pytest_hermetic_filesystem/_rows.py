"""A compiled function opens a path unseen by Python. A `PathProbe` reads it from the call."""

from collections.abc import Callable
from typing import Any, Self

from pytest_hermetic import CallProbe
from pytest_hermetic_filesystem._access import Access, FilesystemOperation
from pytest_hermetic_filesystem._paths import local_path

Chooser = Callable[..., FilesystemOperation | str | None]


class PathProbe(CallProbe):
    """Sees a function that takes a path to the real disk without going through `open` or `os`.

    A `str`, an `os.PathLike`, a `file://` URL or a list of them is charged. Any other URL, a file
    object or a buffer is not.

    Args:
        target: `module:function` or `module:Class.method`, in the module that defines it.
        operation: What the call does, such as `"read"`. Or a function that takes the call's
            arguments and returns that, or None for a call that stays in memory.
        argument: The target's parameters up to the path, as in `"self, data, path"`. For one that
            is passed by keyword only, `"*, path"`.
        bytes_are_paths: Whether `bytes` name a file, and are not its content.
        optional: Whether some versions lack the target. If not, its absence earns a notice.
    """

    __slots__ = ()

    def __new__(
        cls,
        target: str,
        operation: FilesystemOperation | str | Chooser,
        argument: str = "path",
        *,
        bytes_are_paths: bool = False,
        optional: bool = False,
    ) -> Self:
        if not callable(operation):
            operation = FilesystemOperation(operation)
        read = reader(target, operation, argument, lambda given: local_path(given, bytes_are_paths))
        return super().__new__(cls, target, read, optional)


def reader(
    target: str, operation: str | Chooser, argument: str, path_in: Callable[[Any], str | None]
) -> Callable[..., Access | None]:
    """Read a call as a `PathProbe` does. `path_in` finds the local path in the argument's value."""
    find = finder(argument)

    def read(*args: Any, **kwargs: Any) -> Access | None:
        path = path_in(find(args, kwargs))
        if path is None:
            return None
        chosen = operation(*args, **kwargs) if callable(operation) else operation
        return None if chosen is None else compiled_access(target, path, chosen)

    return read


def finder(argument: str) -> Callable[[tuple[Any, ...], dict[str, Any]], Any]:
    """Return what picks the last of these parameters out of a call."""
    *before, name = (each.strip() for each in argument.split(","))
    if not name.isidentifier():
        raise ValueError(f"{argument!r} does not end in the name of the path's parameter")
    place = None if "*" in before else len(before)
    return lambda args, kwargs: (
        args[place] if place is not None and place < len(args) else kwargs.get(name)
    )


def by_mode(argument: str) -> Chooser:
    """Choose the operation by a mode like that of `open`."""
    find = finder(argument)

    def choose(*args: Any, **kwargs: Any) -> str:
        mode = find(args, kwargs) or "r"
        return "read" if isinstance(mode, str) and mode[0] == "r" and "+" not in mode else "write"

    return choose


def compiled_access(target: str, path: str, operation: FilesystemOperation | str) -> Access:
    access = Access(path, FilesystemOperation(operation))
    access.compiled_call = target
    access.repeat_key = access.repeat_key, target
    return access
