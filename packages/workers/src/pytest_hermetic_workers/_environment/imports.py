"""Noticing when one of the project's own modules is imported."""

import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from pytest_hermetic_workers._connections.callers import INSTALLED

__tracebackhide__ = True


class ProjectImports(threading.local):
    """While it is entered, the outermost import of each such module runs inside `around`."""

    def __init__(self, around: Callable[[object], AbstractContextManager[None]]) -> None:
        self._around, self._busy = around, False

    def __enter__(self) -> None:
        sys.meta_path.insert(0, self)

    def __exit__(self, *_: object) -> None:
        with suppress(ValueError):
            sys.meta_path.remove(self)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package = name.partition(".")[0]
        if self._busy or package in sys.stdlib_module_names or "pytest_hermetic" in package:
            return None
        self._busy = True
        try:
            finders = (each for each in tuple(sys.meta_path) if hasattr(each, "find_spec"))
            spec = next(filter(None, (f.find_spec(name, path, target) for f in finders)), None)
        finally:
            self._busy = False
        origin = spec.origin or "" if spec else ""
        if spec and origin.endswith(".py") and not any(each in origin for each in INSTALLED):
            spec.loader = _Loader(spec, self._execute)  # type: ignore[assignment]
        return spec

    def _execute(self, loader: Any, module: ModuleType) -> None:
        was_busy, self._busy = self._busy, True
        try:
            with self._around(module):
                loader.exec_module(module)
        finally:
            self._busy = was_busy


class _Loader:
    def __init__(self, spec: ModuleSpec, execute: Callable[[Any, ModuleType], None]) -> None:
        self._spec, self._real, self._execute = spec, spec.loader, execute

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def exec_module(self, module: ModuleType) -> None:
        self._spec.loader = module.__loader__ = self._real
        self._execute(self._real, module)
