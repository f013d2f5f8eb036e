"""A small test may read the data that ships with a package, but not the suite's own test data.

So `shop/templates/cart.html` is exempt, and `shop/tests/cart.json` is not. This module tells them
apart, by where the path lies among the installed code, the importable packages and the tests.
"""

import sys
from collections.abc import Iterator
from functools import lru_cache
from types import ModuleType
from typing import Any

from pytest_hermetic import Origin
from pytest_hermetic_filesystem._access import Access
from pytest_hermetic_filesystem._paths import (
    RealOs,
    absolute,
    exists,
    is_folder,
    is_inside,
    resolved,
)

TEST_FOLDERS = frozenset({"test", "tests", "testdata", "test_data"})
_PROJECT_FILES = ("pyproject.toml", "setup.py", ".git")
_SHARED_PREFIXES = ("/", "/usr", "/usr/local", "/opt/homebrew", "/opt/local")
_PARTS_OF_A_PREFIX = ("bin", "Scripts", "lib", "lib64", "Lib", "DLLs", "include", "share")
_CACHED = 4096

_not_shipped: set[tuple[object, ...]] = set()


def is_shipped(access: Access, origin: Origin) -> bool:
    """A "no" is remembered until the imports change.

    Resolving a path releases the GIL for each of its parts, which is very slow for a test that
    polls one file from many threads.
    """
    question = access.written, origin.test_file, len(sys.modules), len(sys.path)
    if question in _not_shipped:
        return False
    if _is_shipped(access, origin):
        return True
    if len(_not_shipped) > _CACHED:
        _not_shipped.clear()
    _not_shipped.add(question)
    return False


def _is_shipped(access: Access, origin: Origin) -> bool:
    path = access.real
    if _is_installed(path, origin) or _is_link_farm(access, origin):
        installed_tests = origin.test_file.startswith(origin.library_folders)
        return not (installed_tests and _is_beside_the_test(path, origin))
    package = _package_around(path)
    if package is None:
        return False
    within_the_package = path.removeprefix(RealOs.split(package)[0])
    if TEST_FOLDERS.intersection(within_the_package.split(RealOs.sep)):
        return False
    return not (is_inside(_test_folder(origin), package) and _is_beside_the_test(path, origin))


def leads_to_code(access: Access, origin: Origin) -> bool:
    """Whether the path is a loaded module's file, or a folder above code or on the import path."""
    folders = (*origin.library_folders, *_import_path(), *_loaded_packages(len(sys.modules)))
    if access.real in _with_parents(folders):
        return True
    return access.real in _own_paths(len(sys.modules), origin.test_file, origin.library_folders)


@lru_cache(1)
def _own_paths(module_count: int, test_file: str, library_folders: tuple[str, ...]) -> set[str]:
    """The files of the user's loaded modules, with every step on the way to them."""
    loaded = (test_file, *(vars(module).get("__file__") for module in _modules()))
    files = [f for f in loaded if type(f) is str and f and not f.startswith(library_folders)]
    # One conftest.py pushes another of the same name out of sys.modules.
    files += (
        RealOs.join(folder, "conftest.py") for folder in _with_parents((absolute(test_file),))
    )
    steps = _with_parents(tuple(map(absolute, files)))
    return _with_parents(tuple(map(real, steps)))


@lru_cache(8)
def _with_parents(folders: tuple[str, ...]) -> set[str]:
    found: set[str] = set()
    for folder in map(RealOs.normpath, folders):
        while folder not in found:
            found.add(folder)
            folder = RealOs.split(folder)[0]
    return found


def is_loaded_source(access: Access) -> bool:
    if not access.given.endswith(".py"):
        return False
    name = RealOs.split(access.given)[1]
    files = (vars(module).get("__file__") for module in _modules())
    return any(type(f) is str and f.endswith(name) and real(f) == access.real for f in files)


def _is_installed(path: str, origin: Origin) -> bool:
    return (path + RealOs.sep).startswith(origin.library_folders + _interpreter_paths())


def _is_link_farm(access: Access, origin: Origin) -> bool:
    """uv, Nix and Bazel can install a package as links to the same tree somewhere else."""
    tail = access.written.split(RealOs.sep)[-2:]
    return _is_installed(access.written, origin) and access.real.split(RealOs.sep)[-2:] == tail


@lru_cache(1)
def _interpreter_paths() -> tuple[str, ...]:
    paths = [sys.executable] if sys.executable else []
    for prefix in {sys.prefix, sys.base_prefix} - set(_SHARED_PREFIXES):
        if any(exists(prefix, name) for name in _PROJECT_FILES):
            paths += (RealOs.join(prefix, part) for part in (*_PARTS_OF_A_PREFIX, "pyvenv.cfg"))
        else:
            paths.append(prefix)
    return tuple(RealOs.join(real(path), "") for path in paths)


def _package_around(path: str) -> str | None:
    """Return the outermost importable package that holds the path."""
    folders = []
    parent, name = RealOs.split(path)
    while name:
        folders.append((parent, name, path))
        path = parent
        parent, name = RealOs.split(path)
    for parent, name, folder in reversed(folders):
        if name in sys.modules and folder in map(real, _search_path(sys.modules[name])):
            importable = True
        elif not _has_init(folder):
            continue
        else:
            importable = parent in _import_path() or folder in _loaded_packages(len(sys.modules))
        if importable and not is_project(folder):
            return folder
    return None


def _test_folder(origin: Origin) -> str:
    return RealOs.split(real(origin.test_file))[0] if origin.test_file else RealOs.sep


def _is_beside_the_test(path: str, origin: Origin) -> bool:
    """Where tests share a folder with the code, its subfolders (templates) are the code's."""
    folder = _test_folder(origin)
    if not is_inside(path, folder):
        return False
    return holds_mostly_tests(folder) or (RealOs.split(path)[0] == folder and not is_folder(path))


@lru_cache(_CACHED)
def holds_mostly_tests(folder: str) -> bool:
    names = {name.removesuffix(".py") for name in RealOs.listdir(folder) if name.endswith(".py")}
    names.discard("__init__")
    tests = [n for n in names if n.startswith(("test", "conftest")) or n.endswith("_test")]
    return 2 * len(tests) > len(names)


@lru_cache(_CACHED)
def _has_init(folder: str) -> bool:
    return exists(folder, "__init__.py")


@lru_cache(_CACHED)
def is_project(folder: str) -> bool:
    return any(exists(folder, name) for name in _PROJECT_FILES)


def real(path: str) -> str:
    return _resolved(absolute(path))


_resolved = lru_cache(_CACHED)(resolved)


def _import_path() -> list[str]:
    return [real(entry) for entry in sys.path if isinstance(entry, str)]


@lru_cache(1)
def _loaded_packages(module_count: int) -> frozenset[str]:
    """The folders of loaded top-level packages: an editable install need not be on sys.path."""
    # Not `tuple(items())`, which lets the garbage collector and other threads in half way.
    modules = (module for name, module in sys.modules.copy().items() if "." not in name)
    return frozenset(real(folder) for module in modules for folder in _search_path(module))


def _modules() -> Iterator[ModuleType]:
    # sys.modules can hold anything, even a dead weak proxy: only the type is safe to look at.
    return (module for module in tuple(sys.modules.values()) if type(module) is ModuleType)


def _search_path(module: Any) -> list[str]:
    if not issubclass(type(module), ModuleType):
        return []
    # A plain attribute look-up would wake a lazy module.
    path = object.__getattribute__(module, "__dict__").get("__path__")
    path = getattr(path, "_path", path)  # a namespace package's, without searching again
    return [entry for entry in path if type(entry) is str] if type(path) is list else []
