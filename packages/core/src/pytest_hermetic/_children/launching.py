"""Putting the launcher between this process and the ways to start another."""

import functools
import os
import sys
from collections.abc import Iterable
from typing import Any

from _pytest_hermetic_child.frames import innermost_import, own_frames_dropped
from _pytest_hermetic_child.launching import LAUNCHER, TARGETS
from pytest_hermetic._guard.interpreter import INTERPRETER
from pytest_hermetic._probe.patches import Holder, Patch
from pytest_hermetic._probe.wrappers import Function, disguised

__tracebackhide__ = True


def install(holder: Holder, targets: Iterable[str] = TARGETS) -> None:
    LAUNCHER.link_of_caller, LAUNCHER.unjudged = _link_of_caller, INTERPRETER.running.unjudged
    patches = (Patch(each, functools.partial(_wrap, each), True, "children") for each in targets)
    INTERPRETER.patches.hold(patches, holder)


def pass_on_packages(modules: Iterable[str]) -> None:
    """Tell children where the packages of these modules are, and the plugin's own."""
    own = (name for name in tuple(sys.modules) if str(name).startswith("pytest_hermetic"))
    for package in {name.partition(".")[0] for name in (*modules, *own)}:
        if file := getattr(sys.modules.get(package), "__file__", None):
            LAUNCHER.packages.add(file.removesuffix(".py").removesuffix(f"{_SEPARATOR}__init__"))


_SEPARATOR = os.sep  # pyfakefs can change it


def _link_of_caller() -> str:
    tests = INTERPRETER.running.blame.current().tests
    for test in tests if tests and innermost_import() is None else ():
        if (link := test.link_for_children()) is not None:
            return link.path
    return ""


def _wrap(target: str, original: Function) -> Function:
    def call(*args: Any, **kwargs: Any) -> Any:
        with own_frames_dropped:
            return LAUNCHER.call(target, original, args, kwargs)

    async def call_async(*args: Any, **kwargs: Any) -> Any:
        with own_frames_dropped:
            return await call(*args, **kwargs)

    return disguised(target, original, call, call_async)
