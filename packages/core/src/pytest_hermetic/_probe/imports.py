"""Learning of imports as they happen, through an entry in `sys.meta_path`.

The guard never imports a library in order to watch it. It waits until somebody else does, and then
patches the module before the importer sees it. It also stops a test's clock during any import,
which is not the test's doing.
"""

import contextlib
import sys
import weakref
from _thread import _local
from collections.abc import Callable, Iterator, Sequence
from importlib import _bootstrap
from importlib.machinery import ModuleSpec
from types import ModuleType

from _pytest_hermetic_child.imports import ImportHook

__tracebackhide__ = True

Loaded = Callable[[ModuleType], None]
Around = Callable[[ModuleType], contextlib.AbstractContextManager[object]]

INSTALLED = ("site-packages", "dist-packages")


class _Thread(_local):
    is_in_project = False


class ImportWatcher(ImportHook):
    def __init__(self, on_import: Callable[[], Callable[[], None] | None]) -> None:
        """`on_import` is called as any import starts, and what it returns as that ends."""
        super().__init__()
        self._on_import = on_import
        self._wanted: dict[str, list[Loaded]] = {}
        self._awaited: dict[str, list[Callable[[], None]]] = {}
        self._unseen: set[str] = set()
        self._arounds: list[Around] = []
        self._thread = _Thread()

    def subscribe(self, name: str, loaded: Loaded) -> None:
        """Call `loaded` whenever the module has been executed, before its importer sees it."""
        self._wanted.setdefault(name, []).append(loaded)
        self._unseen.add(name)

    def go_first(self) -> None:
        """Move to the front of `sys.meta_path`, and catch up on the imports that were missed.

        A finder that comes before this one, such as pytest's, loads its modules without our
        knowledge.
        """
        for name in [each for each in tuple(self._unseen) if sys.modules.get(each) is not None]:
            for loaded in tuple(self._wanted.get(name, ())):
                self.when_complete(name, loaded)
        for name in self._awaited.keys() & sys.modules.keys():
            self.coming(name)
        if (self._wanted or self._arounds) and self not in sys.meta_path[:1]:
            others = [each for each in sys.meta_path if each is not self]
            # pyfakefs removes whichever finder is first when it ends, taking that for its own.
            place = int(type(others[0]).__module__.startswith("pyfakefs."))
            sys.meta_path[:] = [*others[:place], self, *others[place:]]

    def when_complete(self, name: str, loaded: Loaded) -> None:
        """Call `loaded` for a module that is there already: now, or when its import has ended."""
        module = sys.modules.get(name)
        if module is None:
            return  # Its import has failed since.
        self._unseen.discard(name)
        is_loading = getattr(getattr(module, "__spec__", None), "_initializing", False)
        lock = _lock_of(name) if is_loading else None
        if lock is not None:
            weakref.finalize(lock, loaded, module)
        else:
            loaded(module)

    def unsubscribe(self, name: str, loaded: Loaded) -> None:
        self._wanted[name].remove(loaded)
        if not self._wanted[name]:
            del self._wanted[name]
        self._leave_if_idle()

    @contextlib.contextmanager
    def surrounding(self, around: Around) -> Iterator[None]:
        """Within this, each of the project's own modules is executed in `around(module)`."""
        self._arounds.append(around)
        self.go_first()
        try:
            yield
        finally:
            self._arounds.remove(around)
            self._leave_if_idle()

    def expect(self, package: str, coming: Callable[[], None]) -> None:
        """Call `coming` just before the package is first imported, or now if it has been."""
        if package in sys.modules:
            coming()
        else:
            self._awaited.setdefault(package, []).append(coming)

    def stop_expecting(self, package: str, coming: Callable[[], None]) -> None:
        if coming in self._awaited.get(package, ()):
            self._awaited[package].remove(coming)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        self._announce(name)
        return super().find_spec(name, path, target)

    def wants(self, name: str) -> bool:
        if name in self._wanted or name in self._awaited:
            return True
        if not self._arounds or self._thread.is_in_project:
            return False
        package = name.partition(".")[0]
        return package not in sys.stdlib_module_names and "pytest_hermetic" not in package

    def watched(self, spec: ModuleSpec) -> ModuleSpec:
        is_wanted = spec.name in self._wanted or spec.name in self._awaited
        return super().watched(spec) if is_wanted or _is_projects(spec) else spec

    def around(self, module: ModuleType) -> contextlib.AbstractContextManager[object]:
        thread = self._thread
        spec = getattr(module, "__spec__", None)
        with contextlib.ExitStack() as stack:
            if self._arounds and not thread.is_in_project and spec and _is_projects(spec):
                thread.is_in_project = True
                stack.callback(setattr, thread, "is_in_project", False)
                for around in tuple(self._arounds):
                    stack.enter_context(around(module))
            return stack.pop_all()

    def coming(self, name: str) -> None:
        for coming in self._awaited.pop(name, ()):
            coming()

    def loaded(self, name: str, module: ModuleType) -> None:
        self._unseen.discard(name)
        for loaded in tuple(self._wanted.get(name, ())):
            loaded(module)

    def _leave_if_idle(self) -> None:
        if not (self._wanted or self._arounds) and self in sys.meta_path:
            # A new list: an import that is going through the old one would skip a finder.
            sys.meta_path = [each for each in sys.meta_path if each is not self]

    def _announce(self, name: str) -> None:
        lock = None if name == "atexit" else _lock_of(name)  # `finalize` would import it again.
        ended = None if lock is None else self._on_import()
        if ended is not None:
            weakref.finalize(lock, ended)


def _is_projects(spec: ModuleSpec) -> bool:
    file = spec.origin or ""
    is_pythons = spec.name.partition(".")[0] in sys.stdlib_module_names
    return file.endswith(".py") and not (is_pythons or any(each in file for each in INSTALLED))


def _lock_of(name: str) -> object:
    """Return the lock that Python keeps for just as long as it imports this module.

    When the lock is freed, the import has ended. Waiting for that adds no frame to the import, so
    warnings and tracebacks stay as they were.
    """
    reference = getattr(_bootstrap, "_module_locks", {}).get(name)
    return reference() if reference is not None else None
