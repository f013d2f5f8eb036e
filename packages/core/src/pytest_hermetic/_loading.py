"""Loading the plugin's own modules: late, and without pytest's assertion rewriting.

pytest rewrites every module of a plugin's distribution. That slows each import, and where it
can't cache the result, as in a read-only image, it parses them all again on every run. In the
midst of a test, its hook and others would also call what the test has mocked.
"""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from typing import Any


class _Finder:
    """It goes straight to the file. `PathFinder` would list each folder first."""

    _has, _separator = os.access, os.sep  # In a class, pyfakefs does not reach them.

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        is_private = name.startswith("pytest_hermetic") and "._" in name
        if not (path and (is_private or name.startswith("_pytest_hermetic_child."))):
            return None
        stem = f"{next(iter(path))}{self._separator}{name.rpartition('.')[2]}"
        for file, folders in (
            (f"{stem}.py", None),
            (f"{stem}{self._separator}__init__.py", [stem]),
        ):
            if _Finder._has(file, 0):
                spec = ModuleSpec(name, SourceFileLoader(name, file), origin=file)
                spec.has_location, spec.submodule_search_locations = True, folders
                return spec
        return PathFinder.find_spec(name, path)


@contextlib.contextmanager
def unrewritten() -> Iterator[None]:
    # A new list, since another thread's import would skip a finder if one left the old list.
    before, sys.meta_path = sys.meta_path, [finder := _Finder(), *sys.meta_path]
    try:
        yield
    finally:
        others = [each for each in sys.meta_path if each is not finder]
        sys.meta_path = before if others == before else others


def forget_unloaded() -> None:
    """pytester unloads modules between runs, but `from package import module` would find them."""
    for name in [each for each in [*sys.modules] if "pytest_hermetic" in each]:
        names = getattr(sys.modules.get(name), "__dict__", {})
        for key, value in [*names.items()] if "__path__" in names else ():
            is_submodule = type(value) is type(sys) and value.__name__ == f"{name}.{key}"
            if is_submodule and value.__name__ not in sys.modules:
                del names[key]


def _load(name: str) -> Any:
    if name in sys.modules:
        return import_module(name)  # It waits, if another thread is still loading the module.
    with unrewritten():
        return import_module(name)


class Lazily:
    """All that the guard imports late comes through here. A child puts its own loader in place."""

    load: Callable[[str], Any] = _load
    before_pickling: Callable[[], object] = int
    """A child hides the guard's modules, and `pickle` must find a class by its module's name."""


def lazy_exports(package: str, modules: Mapping[str, str] | None = None) -> Callable[[str], Any]:
    """Return a `__getattr__` for a package's `__init__`, so that importing it costs nothing.

    Args:
        package: The package's `__name__`.
        modules: For each private module, the names that it holds, separated by spaces. By default
            these are read from the imports that the `__init__` has under `if TYPE_CHECKING:`.
    """
    if modules is None:
        module: Any = sys.modules[package]
        source = module.__loader__.get_data(module.__file__).decode()
        imports = (each.partition(" import ") for each in source.split(f"    from {package}.")[1:])
        modules = {
            home: names.lstrip("(").partition(")" if names[0] == "(" else "\n")[0].replace(",", " ")
            for home, _, names in imports
        }
    homes = {name: home for home, names in modules.items() for name in names.split()}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        # Not cached: pytester unloads modules between runs, and would leave a stale class here.
        return getattr(Lazily.load(f"{package}.{homes[name]}"), name)

    return find
