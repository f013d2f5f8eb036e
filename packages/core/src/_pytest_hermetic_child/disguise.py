"""Wrappers that pass for the functions written in C that they replace.

A plain Python function in place of `time.sleep` would show. It would bind as a method in a class,
and would compare, print and pickle differently. Warn mode must change no test's outcome, so these
objects behave as the original does.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Self

_Method: "Any" = type((lambda: None).__get__(0))


def stand_in(target: str, original: "Any", call: "Any", receiver: "Any" = None) -> "Any":
    """Return a wrapper that runs `call`. Given a receiver, it is idle until `target` is live."""
    kind = _NativeMethod if hasattr(type(original), "__get__") else NativeFunction
    return kind(target, original, call, receiver)


def homes(owner: object, name: str, original: object) -> "list[object]":
    """Return the modules or classes in which the wrapper must be put.

    `os.system` is also `posix.system`, and tests of unsafe pickles look for that name, so it is
    wrapped in both. Other functions stay as they are in `posix`, where the import system finds
    them.
    """
    is_shared = owner is os and name == "system" and sys.modules[os.name].system is original
    return [owner, sys.modules[os.name]] if is_shared else [owner]


class NativeFunction:
    """Stands in for a function written in C, which does not bind when it is a class attribute."""

    def __init__(self, target: str, original: "Any", call: "Any", receiver: "Any" = None) -> None:
        self._target = target
        self._call = call
        self._receiver = receiver
        self.__wrapped__ = original
        self.__doc__ = original.__doc__
        self.__module__ = getattr(original, "__module__", None)  # type: ignore[assignment]

    @property
    def __call__(self) -> "Any":
        # A property, so that an idle call reaches the original with no frame of ours above it.
        if self._receiver is None or self._target in self._receiver.live:
            return self._call
        return self.__wrapped__

    @property  # type: ignore[misc]
    def __class__(self) -> "Any":
        return self.__wrapped__.__class__

    def __getattr__(self, name: str) -> "Any":
        return getattr(self.__wrapped__, name)

    def __repr__(self) -> str:
        return repr(self.__wrapped__)

    # Being equal to the original keeps it a member of os.supports_dir_fd and its kin.
    def __eq__(self, other: object) -> bool:
        return other is self or self.__wrapped__ == other

    def __hash__(self) -> int:
        return hash(self.__wrapped__)

    def __reduce__(self) -> "str | tuple[Any, ...]":
        name: str = getattr(self.__wrapped__, "__name__", "")
        if getattr(sys.modules.get(self.__module__), name, None) is self:
            return name  # as the original does
        module, _, path = self._target.partition(":")
        return eval, (f"__import__({module!r}, fromlist='_').{path}", {})

    def __copy__(self) -> "Self":
        return self

    def __deepcopy__(self, memo: object) -> "Self":
        return self


class _NativeMethod(NativeFunction):
    def __get__(self, instance: object, owner: type | None = None) -> "Any":
        return self if instance is None else _Method(self, instance)
