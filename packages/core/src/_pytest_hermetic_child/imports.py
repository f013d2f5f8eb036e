"""A base class for code that must act just before or after certain modules are imported.

It stands in `sys.meta_path`, but finds nothing by itself. For a module that it `wants`, it asks the
other finders, and wraps the loader of their answer. The module ends up with its real loader.
"""

import sys
from _thread import get_ident

from _pytest_hermetic_child.frames import own_frames_dropped

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from contextlib import AbstractContextManager
    from importlib.machinery import ModuleSpec
    from types import ModuleType
    from typing import Any

__tracebackhide__ = True


class ImportHook:
    def __init__(self) -> None:
        self._asking: set[tuple[int, str]] = set()

    def wants(self, name: str) -> bool:
        raise NotImplementedError

    def coming(self, name: str) -> None:
        """The module is about to be made. Unlike a finder, this may wait for another thread."""
        raise NotImplementedError

    def loaded(self, name: str, module: "ModuleType") -> None:
        """The module has been executed, and its importer has not seen it yet."""
        raise NotImplementedError

    def around(self, module: "ModuleType") -> "AbstractContextManager[object]":
        """Return what the module is executed in."""
        return own_frames_dropped

    def find_spec(
        self, name: str, path: "Sequence[str] | None" = None, target: "ModuleType | None" = None
    ) -> "ModuleSpec | None":
        if not self.wants(name):
            return None
        question = get_ident(), name
        if question in self._asking:  # The finders that it asks below include itself.
            return None
        self._asking.add(question)
        try:
            for finder in tuple(sys.meta_path):
                find = getattr(finder, "find_spec", None)
                spec: ModuleSpec | None = find(name, path, target) if find else None
                if spec is not None:
                    return self.watched(spec)
        finally:
            self._asking.discard(question)
        return None

    def watched(self, spec: "ModuleSpec") -> "ModuleSpec":
        if hasattr(spec.loader, "exec_module"):
            spec.loader = _Loader(spec, self)  # type: ignore[assignment]
        return spec

    def invalidate_caches(self) -> None:
        pass


class _Loader:
    def __init__(self, spec: "ModuleSpec", hook: ImportHook) -> None:
        self._spec = spec
        self._hook = hook
        self._is_executed = False
        self._real: Any = spec.loader

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._real, name)

    @property  # type: ignore[misc]
    def __class__(self) -> "Any":
        return self._real.__class__

    def create_module(self, spec: "ModuleSpec") -> "Any":
        with own_frames_dropped:
            before = sys.modules.get(spec.name)
            self._hook.coming(spec.name)
            self._is_executed = sys.modules.get(spec.name) is not before  # the hook has imported it
            return sys.modules[spec.name] if self._is_executed else self._real.create_module(spec)

    def exec_module(self, module: "ModuleType") -> None:
        with own_frames_dropped:
            if self._spec.loader is self:  # type: ignore[comparison-overlap]
                self._spec.loader = self._real
                module.__loader__ = self._real
            if not self._is_executed:
                with self._hook.around(module):
                    self._real.exec_module(module)
            self._hook.loaded(self._spec.name, sys.modules.get(self._spec.name, module))

    # A warning that a module aims at its importer passes over frames with such a file name.
    exec_module.__code__ = exec_module.__code__.replace(co_filename="<importlib._bootstrap hook>")
