"""Loading the guard in a child process, without the child's own code noticing.

A test may check which modules its child has imported. The child may also have a file such as
`random.py` that hides a module of Python's. So the guard is imported against the real standard
library, and afterwards its modules are taken out of `sys.modules` and kept here.
"""

import _signal  # type: ignore[import-not-found]
import os
import sys
from _frozen_importlib import BuiltinImporter, FrozenImporter
from _frozen_importlib_external import ExtensionFileLoader, PathFinder
from _thread import RLock, get_ident

from _pytest_hermetic_child import EagerImports
from _pytest_hermetic_child.real import Real

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from importlib.machinery import ModuleSpec
    from typing import Any

OWN = ("pytest_hermetic", "_pytest_hermetic_child")
_BLOCK, _SET = (getattr(_signal, name, 0) for name in ("SIG_BLOCK", "SIG_SETMASK"))

__tracebackhide__ = True


class _Alone:
    """A lock that also holds back signals and forks. Either could leave the guard half loaded."""

    def __init__(self) -> None:
        self._lock = RLock()
        self._masks: list[object] = []
        self._mask = getattr(_signal, "pthread_sigmask", lambda *_: None)
        release = self._lock.release
        Real.at_fork(before=self._lock.acquire, after_in_parent=release, after_in_child=release)

    def __enter__(self) -> None:
        before = self._mask(_BLOCK, ())
        try:
            self._mask(_BLOCK, _signal.valid_signals())  # It runs the handlers that are due.
            self._lock.acquire()
        except BaseException:
            self._mask(_SET, before)
            raise
        self._masks.append(before)

    def __exit__(self, *_: object) -> None:
        before = self._masks.pop()
        self._lock.release()
        self._mask(_SET, before)


class Loader:
    """Within `with loader:`, this thread imports the guard and the real standard library."""

    def __init__(self) -> None:
        self.alone = _Alone()
        self.folders: dict[str, str] = {}
        """For each package of the guard, the folder that holds it."""
        self.hidden: dict[str, Any] = {}
        self.compiled: dict[str, Any] = {}
        """Python's modules in C that only the guard has imported. The child gets these same ones,
        since a second copy would have classes that the first does not know."""
        self._hides: bool | None = None
        self._eager = EagerImports()
        self._thread = 0
        self._depth = 0
        library = os.path.dirname(os.__file__)
        after = sys.path.index(library) + 1 if library in sys.path else 0  # PYTHONPATH comes before
        # Windows keeps the compiled modules in a folder that comes before the library.
        compiled = os.path.join(os.path.dirname(library), "DLLs")
        self._library = (library, compiled, *sys.path[after:])

    def load(self, name: str, importer: "Callable[[str], object]" = __import__) -> "Any":
        if name in self.hidden:
            return self.hidden[name]
        if self._hides is False and name in sys.modules:
            importer(name)
            return sys.modules[name]
        with self:
            importer(name)
            return sys.modules[name]

    def hide(self, names: "Iterable[str]") -> None:
        for name in tuple(names):
            if self._is_guards(name):
                self.hidden[name] = sys.modules.pop(name)

    def reveal(self, *, to_pickle: bool = False) -> None:
        """Put the guard's modules back, as the child imports the plugin or pickles an error.

        If the child runs pytest, they stay hidden, and pytest imports a copy of its own: pydantic
        would not know the hidden copy's base classes. To pickle, they are shown unless such a copy
        exists, since a pool's process may have imported pytest only with the test's module.
        """
        with self.alone:
            rival = OWN[0] if to_pickle else "pytest"
            if self._hides and rival not in sys.modules:
                self._hides = False
                self._show()
                self.hidden.clear()

    def hand_over(self, name: str) -> None:
        module = self.compiled.pop(name, None)
        if module is not None:
            sys.modules[name] = module

    def is_loading(self) -> bool:
        return self._thread == get_ident()

    def find_spec(self, name: str) -> "ModuleSpec | None":
        """A file beside the child's script must not stand in for a module that the guard needs."""
        if name in self.folders:
            return PathFinder.find_spec(name, [self.folders[name]])
        if name not in sys.stdlib_module_names:
            return None
        spec = BuiltinImporter.find_spec(name) or FrozenImporter.find_spec(name)
        spec = spec or PathFinder.find_spec(name, self._library)
        if spec:
            return spec
        raise ModuleNotFoundError(f"No module named {name!r}", name=name)

    def __enter__(self) -> None:
        self.alone.__enter__()
        self._depth += 1
        if self._depth == 1:
            self._thread = get_ident()
            self._eager.__enter__()
            if self._hides is None:
                self._hides = not {"pytest", "pytest_hermetic"} & sys.modules.keys()
            names = [name for name in tuple(sys.modules) if self._is_in_the_way(name)]
            self._displaced = {name: sys.modules.pop(name) for name in names}
            self._before = set(sys.modules)
            self._show()
            sys.modules.update(self.compiled)
            self.compiled.clear()

    def __exit__(self, *_: object) -> None:
        try:
            self._depth -= 1
            if not self._depth:
                self._thread = 0
                new = sys.modules.keys() - self._before
                self.hide(new if self._hides else ())
                for name in self._to_unload({name for name in new if not self._is_guards(name)}):
                    module = sys.modules.pop(name, None)
                    loader = getattr(module, "__loader__", None)
                    if loader is BuiltinImporter or type(loader) is ExtensionFileLoader:
                        self.compiled[name] = module
                sys.modules.update(self._displaced)
                self._eager.__exit__()
        finally:
            self.alone.__exit__()

    def _to_unload(self, new: "set[str]") -> "set[str]":
        """Choose which of the modules that the guard has imported to unload again.

        If another thread may have picked one up, they must stay, or it would be loaded twice. Then
        only those go that hide a file of the child's own.
        """
        pythons = {name for name in new if _package(name) in sys.stdlib_module_names}
        is_alone = len(sys._current_frames()) == 1 and "threading" not in new
        if self._hides and is_alone and pythons == new:
            return new
        own = [entry for entry in sys.path if entry not in self._library]
        specs = (PathFinder.find_spec(name, own) for name in pythons if "." not in name)
        taken = {spec.name for spec in specs if spec and spec.loader}
        return {name for name in pythons if _package(name) in taken and self._is_pythons(name)}

    def _show(self) -> None:
        for name, module in self.hidden.items():
            sys.modules.setdefault(name, module)

    def _is_guards(self, name: str) -> bool:
        return name.startswith(OWN) or _package(name) in self.folders

    def _is_in_the_way(self, name: object) -> bool:
        if type(name) is not str:
            return False
        if _package(name) in sys.stdlib_module_names:
            return not self._is_pythons(name)
        return bool(self._hides) and name.startswith(OWN)

    def _is_pythons(self, name: str) -> bool:
        module = sys.modules.get(name, sys)
        file = vars(module).get("__file__") if type(module) is type(sys) else None
        return module is not None and (type(file) is not str or file.startswith(self._library))


def _package(name: str) -> str:
    return name.partition(".")[0]
