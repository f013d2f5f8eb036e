"""Telling a misspelt module from a library that is not installed, without importing either.

A probe on `reqests:get` waits for an import that never comes. So does a correct probe for a library
that this project lacks. Only the first deserves a notice, and the sign is that a module with nearly
the same name exists.
"""

import sys
from collections.abc import Iterable, Iterator, Sequence
from importlib.machinery import ModuleSpec
from inspect import getattr_static

from _pytest_hermetic_child.real import Real
from pytest_hermetic._probe.imports import ImportWatcher


def find(name: str, path: Sequence[str] | None = None) -> ModuleSpec | None:
    for finder in tuple(sys.meta_path):
        # The watcher would take the question for an import.
        can_ask = not isinstance(finder, ImportWatcher) and hasattr(finder, "find_spec")
        spec = finder.find_spec(name, path) if can_ask else None
        if spec is not None:
            return spec
    return None


def missing_submodule(name: str, *, only_slips: bool) -> str:
    """Say which part of a dotted name its package lacks, or return "" if that is not certain.

    With `only_slips`, say so only if the package has a module of nearly that name.
    """
    parent, *steps = name.split(".")
    spec = None
    for step in steps:
        child = f"{parent}.{step}"
        if child not in sys.modules:
            module = sys.modules.get(parent)
            if module is not None:
                spec = getattr(module, "__spec__", None)
                path = getattr(module, "__path__", None)
                if type(spec) is not ModuleSpec:
                    return ""  # a test's stand-in for the package
            else:
                spec = None if parent in sys.modules else spec or find(parent)
                if spec is None:
                    return ""
                path = spec.submodule_search_locations
            if path is None and module is None:
                return ""  # it may make up submodules as it loads, as os does
            found = None if path is None else find(child, list(path))
            if found is None:
                lack = f"{parent} has no module {step}"
                for right in _modules_in(parent, path or ()):
                    if right != step and _is_slip(step.lower(), right, no_rivals=True):
                        return f"{lack}. Did you mean {right}?"
                return "" if only_slips or (path is not None and _is_shared(spec)) else lack
            spec = found
        parent = child
    return ""


def meant(wrong: str, names: Iterable[str]) -> Iterator[str]:
    """Yield those of the names for which `wrong` is probably a slip of the finger."""
    for name in names:
        if name != wrong and _is_slip(wrong.lower().replace("-", "_"), name):
            yield name


def has(module: str, path: str) -> bool:
    owner: object = sys.modules.get(module)
    try:
        for step in path.split("."):
            owner = getattr_static(owner, step)
    except AttributeError:
        return False
    return True


def _is_slip(wrong: str, name: str, *, no_rivals: bool = False) -> bool:
    """Whether `wrong` is `name` with one letter added, dropped or changed, or two swapped.

    Real libraries also have names that close, as ujson, tomli and pymssql do. So those differences
    count only for the standard library, or if the caller says that there are `no_rivals`.
    """
    right = name.lower()
    if wrong == right:
        return True
    if wrong[:1] != right[:1] or abs(len(wrong) - len(right)) > 1:
        return wrong == right[1::-1] + right[2:]
    pairs = enumerate(zip(wrong, right, strict=False))
    at = next((i for i, (a, b) in pairs if a != b), min(len(wrong), len(right)))
    standard = no_rivals or name in sys.stdlib_module_names
    if len(wrong) == len(right):
        swapped = wrong[at:] == right[at : at + 2][::-1] + right[at + 2 :]
        return swapped or (standard and wrong[at + 1 :] == right[at + 1 :] and wrong[at].isalpha())
    short, long = sorted((wrong, right), key=len)
    if short[at:] != long[at + 1 :]:
        return False
    if long[at].isdigit():
        return standard and long is right
    return standard or at < len(short) or long[at] in ("s", short[-1])


def _is_shared(spec: ModuleSpec | None) -> bool:
    """Whether separate distributions fill the package, as they do `google`."""
    if spec is None or not spec.has_location:
        return True
    source = getattr(spec.loader, "get_data", lambda path: b"")(spec.origin)
    return b"extend_path" in source or b"declare_namespace" in source


def _modules_in(package: str, path: Iterable[str]) -> list[str]:
    loaded = (name.rpartition(".") for name in tuple(sys.modules))
    files = (name for folder in path for name in Real.listdir(folder))
    return [
        *(name for parent, _, name in loaded if parent == package),
        *(name.partition(".")[0] for name in files),
    ]
