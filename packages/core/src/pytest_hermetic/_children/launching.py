"""Wrapping the functions that start a process, so that the child learns which test it works for.

The work is done by the launcher in `_pytest_hermetic_child`, which a child also uses for children
of its own. Most tests start no process, so the launcher is loaded only when one does.
"""

import functools
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from _pytest_hermetic_child.frames import innermost_import, own_frames_dropped
from _pytest_hermetic_child.real import Real
from _pytest_hermetic_child.starts import TARGETS
from pytest_hermetic._guard.interpreter import INTERPRETER
from pytest_hermetic._loading import Lazily
from pytest_hermetic._probe.patches import Patch
from pytest_hermetic._probe.wrappers import Function, disguised

if TYPE_CHECKING:
    from _pytest_hermetic_child.launching import Launcher

__tracebackhide__ = True


def patches() -> list[Patch]:
    # A platform may lack a public function. If a private one is missing, it has been renamed.
    return [
        Patch(target, functools.partial(_wrap, target), "._" not in target, "children")
        for target in TARGETS
    ]


@functools.cache
def launcher() -> "Launcher":
    found: Launcher = Lazily.load("_pytest_hermetic_child.launching").LAUNCHER
    found.link_of_caller = _link_of_caller
    found.unjudged = INTERPRETER.running.unjudged
    return found


def pass_on_packages(modules: Iterable[str]) -> None:
    """Tell children where the packages of these modules are, and the plugin's own."""
    own = (name for name in tuple(sys.modules) if str(name).startswith("pytest_hermetic"))
    for package in {name.partition(".")[0] for name in (*modules, *own)}:
        file = getattr(sys.modules.get(package), "__file__", None)
        if file:
            path = file.removesuffix(".py").removesuffix(f"{Real.separator}__init__")
            launcher().packages.add(path)


def _link_of_caller() -> str:
    tests = INTERPRETER.running.blame.current().tests
    if not tests or innermost_import() is not None:
        return ""
    for test in tests:
        link = test.link_for_children()
        if link is not None:
            return link.path
    return ""


def _wrap(target: str, original: Function) -> Function:
    def call(*args: Any, **kwargs: Any) -> Any:
        with own_frames_dropped:
            if not (INTERPRETER.running.blame.tests or launcher.cache_info().currsize):
                return original(*args, **kwargs)
            return launcher().call(target, original, args, kwargs)

    async def call_async(*args: Any, **kwargs: Any) -> Any:
        with own_frames_dropped:
            return await call(*args, **kwargs)

    return disguised(target, original, call, call_async)
