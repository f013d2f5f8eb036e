"""Importing a package's public names only when somebody asks for them."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from pytest_hermetic._unrewritten import unrewritten


def _load(name: str) -> Any:
    if name in sys.modules:
        return import_module(name)  # It waits, if another thread is still loading the module.
    with unrewritten():
        return import_module(name)


class Lazily:
    """All that the guard imports late comes through here. A child puts its own loader in place."""

    load: Callable[[str], Any] = _load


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
