"""Importing the plugin's own modules late, and without pytest's assertion rewriting.

Most runs need only some of the plugin, so the rest is imported when it is first used. That may be
in the midst of a test, where pytest's import hook would call functions that the test has mocked.
The hook also rewrites the assertions in every module of a plugin. Where it cannot cache the result,
as in a read-only image, it parses them all again in every run. So these imports go round it.
"""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any


class _Finder:
    """Finds the plugin's private modules by their file names. `PathFinder` would list folders."""

    # In a class, pyfakefs does not reach these.
    _has = os.access
    _separator = os.sep

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        is_private = name.startswith("pytest_hermetic") and "._" in name
        if not (is_private or name.startswith("_pytest_hermetic_child")):
            return None
        if path:
            stem = f"{next(iter(path))}{self._separator}{name.rpartition('.')[2]}"
            package_file = f"{stem}{self._separator}__init__.py"
            for file, folders in (f"{stem}.py", None), (package_file, [stem]):
                if _Finder._has(file, 0):
                    spec = ModuleSpec(name, SourceFileLoader(name, file), origin=file)
                    spec.has_location = True
                    spec.submodule_search_locations = folders
                    return spec
        return PathFinder.find_spec(name, path)


@contextlib.contextmanager
def unrewritten() -> Iterator[None]:
    """Within this, the plugin's modules are imported without pytest's hook."""
    finder = _Finder()
    before = sys.meta_path
    # The list is replaced, and not changed, since another thread may be going through it.
    sys.meta_path = [finder, *before]
    try:
        yield
    finally:
        others = [each for each in sys.meta_path if each is not finder]
        sys.meta_path = before if others == before else others


def forget_unloaded() -> None:
    """Make the plugin's packages forget the submodules that have left `sys.modules`.

    pytester unloads modules between runs, but `from package import module` would still find them.
    """
    for name in [each for each in [*sys.modules] if "pytest_hermetic" in each]:
        names = getattr(sys.modules.get(name), "__dict__", {})
        if "__path__" in names:
            for key, value in [*names.items()]:
                is_submodule = type(value) is ModuleType and value.__name__ == f"{name}.{key}"
                if is_submodule and value.__name__ not in sys.modules:
                    del names[key]


def _load(name: str) -> Any:
    if name in sys.modules:
        return import_module(name)  # It waits, if another thread is still loading the module.
    with unrewritten():
        return import_module(name)


class Lazily:
    """The guard makes every late import through here. A child process replaces both functions."""

    load: Callable[[str], Any] = _load
    before_pickling: Callable[[], object] = int
    """A child hides the guard's modules. This shows them, so that `pickle` can find a class."""


def lazy_exports(package: str, modules: Mapping[str, str] | None = None) -> Callable[[str], Any]:
    """Return a `__getattr__` for a package's `__init__`, so that importing it costs nothing.

    Args:
        package: The package's `__name__`.
        modules: For each private module, the names that it holds, separated by spaces. Without it,
            they are read from the imports in the `__init__`'s source, which is slower.
    """
    if modules is None:
        modules = _imports_in_source(package)
    homes = {name: home for home, names in modules.items() for name in names.split()}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        # Not cached: pytester unloads modules between runs, and would leave a stale class here.
        return getattr(Lazily.load(f"{package}.{homes[name]}"), name)

    return find


def _imports_in_source(package: str) -> dict[str, str]:
    import ast

    module: Any = sys.modules[package]
    modules = {}
    for node in ast.walk(ast.parse(module.__loader__.get_data(module.__file__))):
        if isinstance(node, ast.ImportFrom) and node.module and f"{package}." in node.module:
            home = node.module.removeprefix(f"{package}.")
            modules[home] = " ".join(alias.name for alias in node.names)
    return modules
