"""Changing what a library's calls do, in this process and in its Python children."""

import atexit
from _thread import get_ident
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from _pytest_hermetic_child import INTERCEPT, load_interceptions
from pytest_hermetic._children import launching
from pytest_hermetic._guard.interpreter import INTERPRETER
from pytest_hermetic._probe.patches import Patch
from pytest_hermetic._probe.wrappers import Function, disguised

__tracebackhide__ = True


class _Interception:
    def __init__(self, packages: str, source: str, argument: str) -> None:
        module, _, name = source.partition(":")
        self.rows: dict[str, Function] = dict(getattr(import_module(module), name)(argument))
        self.line = "\t".join((packages, source, argument))
        self.ended_by: int | None = None


_current: dict[str, _Interception] = {}


def intercept(packages: str, source: str, argument: str) -> Callable[[], None]:
    """Step into some calls, in every mode, in this process and in its Python children.

    Args:
        packages: Import names, separated by spaces. A child loads `source` when it imports one.
        source: `module:function`. The function takes `argument`, and returns pairs of a target,
            spelt as a probe's is, and a step. If a module lacks its target, importing it fails,
            unless the target ends in `?`. A step takes the target, a tuple of its arguments and
            a dictionary of its keywords. It may raise, or return a function to call in the
            target's place, or None. It is not charged to any test, but what it returns is.
        argument: One line of text, without tabs.

    Returns:
        A function that goes back to the last call with the same `source`. If there was none, it
        frees the calling thread alone, until Python exits: other threads, and exit handlers, are
        the run's leftovers.
    """
    load_interceptions()
    before, new = _current.get(source), _Interception(packages, source, argument)
    _current[source] = new
    patches = [
        Patch(name.rstrip("?"), partial(_wrap, source, name), name.endswith("?"), source)
        for name in new.rows
    ]
    INTERPRETER.patches.hold([*patches, *launching.passing_on(INTERCEPT, _lines)], _lose)
    launching.pass_on(_lines(), INTERCEPT)

    def end() -> None:
        if before is not None:
            _current[source] = before
        else:
            new.ended_by = get_ident()
            atexit.register(_resume, new)
        launching.pass_on(_lines(), INTERCEPT)

    return end


def _resume(interception: _Interception) -> None:
    interception.ended_by = None
    launching.pass_on(_lines(), INTERCEPT)


def _lines(command: object = None) -> str | None:
    held = (each.line for each in tuple(_current.values()) if each.ended_by != get_ident())
    return "\n".join(held) or None


def _lose(target: str, reason: str) -> None:
    raise ImportError(
        f"pytest-hermetic must step into {target}, and cannot in this version of the library: "
        f"{reason}."
    )


def _wrap(source: str, target: str, original: Function) -> Function:
    def instead(args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        interception = _current[source]
        step = interception.rows.get(target)
        if step is None or interception.ended_by == get_ident():
            return None
        time_again = INTERPRETER.running.stop_timing()
        try:
            with INTERPRETER.running.unjudged():
                return step(original, args, kwargs)
        finally:
            if time_again is not None:
                time_again()

    def call(*args: Any, **kwargs: Any) -> Any:
        other = instead(args, kwargs)
        return original(*args, **kwargs) if other is None else other()

    async def call_async(*args: Any, **kwargs: Any) -> Any:
        other = instead(args, kwargs)
        return await (original(*args, **kwargs) if other is None else other())

    return disguised(target.rstrip("?"), original, call, call_async)
