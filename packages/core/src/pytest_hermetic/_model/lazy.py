"""Importing a package's public names only when somebody asks for them."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any


def lazy_exports(package: str, modules: Mapping[str, str]) -> Callable[[str], Any]:
    """Return a `__getattr__` for a package's `__init__`.

    pytest imports a blocker's package on every run, even in off mode, so it should cost nothing.

    Args:
        package: The package's `__name__`.
        modules: For each private module, the names that it holds, separated by spaces.
    """
    homes = {name: module for module, names in modules.items() for name in names.split()}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        # Not cached: pytester unloads modules between runs, and would leave a stale class here.
        return getattr(importlib.import_module(f"{package}.{homes[name]}"), name)

    return find
