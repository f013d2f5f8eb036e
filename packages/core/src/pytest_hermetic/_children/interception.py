"""Letting a package change what a library's calls do, in this process and in its Python children.

A probe can only allow or refuse a call. The workers package needs more: it sends each connection to
the worker's own database, in every mode. It does that through `intercept`. A child process inherits
each interception, and puts it in force when it imports the library.
"""

import atexit
from _thread import get_ident
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from types import ModuleType
from typing import Any

from _pytest_hermetic_child.frames import own_frames_dropped
from _pytest_hermetic_child.launching import Interception, running_stage
from pytest_hermetic._children import launching
from pytest_hermetic._guard.interpreter import INTERPRETER
from pytest_hermetic._loading import Lazily
from pytest_hermetic._probe.patches import Patch
from pytest_hermetic._probe.wrappers import Function, disguised

__tracebackhide__ = True


class _Loaded(Interception):
    def __init__(self, packages: str, source: str, argument: str) -> None:
        super().__init__(packages, source, argument)
        module, _, name = source.partition(":")
        self.rows: dict[str, Function] = dict(getattr(Lazily.load(module), name)(argument))


_LAUNCHER = launching.launcher()
_current = _LAUNCHER.interceptions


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
        A function that ends the interception, and brings back any earlier one with this `source`.
        If there was none, only the calling thread is let go. Other threads and exit handlers may
        be left over from the tests, so their calls are still intercepted.
    """
    stage = running_stage()
    if stage is not None:
        stage.load_interceptions()
    INTERPRETER.patches.hold(launching.patches(), _lose)
    end = inherit(packages, source, argument)
    launching.pass_on_packages([source.partition(":")[0]])
    _LAUNCHER.settle()
    return end


def around_imports(
    around: Callable[[ModuleType], AbstractContextManager[object]],
) -> AbstractContextManager[None]:
    """While it is entered, each of the project's own modules is executed inside `around(module)`.

    One that such a module imports in turn is a part of the same import.
    """
    return INTERPRETER.imports.surrounding(around)


def inherit(packages: str, source: str, argument: str) -> Callable[[], None]:
    """Put an interception in force in this process alone. A child's first stage calls this."""
    before = _current.get(source)
    new = _Loaded(packages, source, argument)
    _current[source] = new
    patches = [
        Patch(name.rstrip("?"), partial(_wrap, source, name), name.endswith("?"), source)
        for name in new.rows
    ]
    INTERPRETER.patches.hold(patches, _lose)

    def end() -> None:
        if before is not None:
            _current[source] = before
        else:
            new.ended_by = get_ident()
            atexit.register(_resume, new)
        _LAUNCHER.settle()

    return end


def _resume(interception: Interception) -> None:
    interception.ended_by = None
    _LAUNCHER.settle()


def _lose(target: str, reason: str) -> None:
    raise ImportError(
        f"pytest-hermetic must step into {target}, and cannot in this version of the library: "
        f"{reason}."
    )


def _wrap(source: str, target: str, original: Function) -> Function:
    def instead(args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        interception = _current[source]
        # A child that runs pytest may have two copies of the guard. Only the later call holds.
        step = interception.rows.get(target) if isinstance(interception, _Loaded) else None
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
        with own_frames_dropped:
            other = instead(args, kwargs)
            return original(*args, **kwargs) if other is None else other()

    async def call_async(*args: Any, **kwargs: Any) -> Any:
        with own_frames_dropped:
            return await call(*args, **kwargs)

    return disguised(target.rstrip("?"), original, call, call_async)
