"""A marker on a class or a function follows it into every file that imports it.

Suppose that `test_b.py` inherits from a class in `test_a.py`, and that only `test_a.py` was
collected. A marker on that class would size tests that nobody has measured. This module finds such
borrowing files, without importing them. It matches a module by its last name alone, so it errs
towards writing less.
"""

import ast
import fnmatch
import functools
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

_EVERYTHING = "*"
_MAY_TAKE_PYTESTMARK = re.compile(rb"import\s*\*|pytestmark")

#: A module's last name, and a top-level name in it.
_Name = tuple[str, str]


@dataclass(frozen=True)
class Layout:
    """Where a project keeps its tests, by pytest's settings."""

    folders: Sequence[Path]
    python_files: Sequence[str]
    norecursedirs: Sequence[str]

    def is_test_file(self, path: Path) -> bool:
        return _matches(path, self.python_files)

    def python_sources(self) -> Iterator[Path]:
        for top in self.folders:
            for folder, children, files in os.walk(top):
                children[:] = sorted(name for name in children if self._enters(Path(folder, name)))
                yield from (Path(folder, name) for name in sorted(files) if name.endswith(".py"))

    def _enters(self, folder: Path) -> bool:
        environment = any(os.path.exists(folder / name) for name in ("pyvenv.cfg", "conda-meta"))
        return not environment and not _matches(folder, self.norecursedirs)


class Borrowers:
    def __init__(self, layout: Layout, collected: Collection[str]) -> None:
        self._taken: dict[_Name, Path] = {}
        self._files: dict[str, list[Path]] = defaultdict(list)
        self._origins = functools.cache(_origins)
        for path in layout.python_sources():
            self._files[_module_name(path)].append(path)
        for path in [path for paths in self._files.values() for path in paths]:
            if str(path) not in collected and layout.is_test_file(path):
                self._follow(path, _references(_parse(path)))
                if path.is_symlink():
                    self._follow(path, [(_module_name(path.resolve()), _EVERYTHING)])
        for path in map(Path, sorted(collected)):
            if _MAY_TAKE_PYTESTMARK.search(_read(path)):
                for module, name in _references(_parse(path)):
                    if name in (_EVERYTHING, "pytestmark"):
                        self._taken.setdefault((module, "pytestmark"), path)

    def of(self, path: Path, name: str) -> Path | None:
        """Return a test file that a marker on this top-level name would reach unseen."""
        module = _module_name(path)
        return self._taken.get((module, name)) or self._taken.get((module, _EVERYTHING))

    def _follow(self, borrower: Path, names: Iterable[_Name]) -> None:
        """Note the names, and the base classes and re-exports behind them."""
        pending = list(names)
        while pending:
            wanted = pending.pop()
            module, name = wanted
            if wanted not in self._taken:
                self._taken[wanted] = borrower
                for path in self._files.get(module, ()):
                    pending += _behind(self._origins(path), name)


def _behind(origins: Iterable[tuple[str, _Name]], name: str) -> Iterator[_Name]:
    for local, origin in origins:
        if name in (local, _EVERYTHING):
            yield origin
        elif local == _EVERYTHING:
            yield origin[0], name


def _origins(path: Path) -> list[tuple[str, _Name]]:
    """Return each name that a file imports, and each class's bases."""
    tree = _parse(path)
    imports = _imports(tree)
    found = [*imports]
    for node in (each for each in _statements(tree) if isinstance(each, ast.ClassDef)):
        for base in node.bases:
            base = base.value if isinstance(base, ast.Subscript) else base
            if isinstance(base, ast.Name):
                found.append((node.name, (_module_name(path), base.id)))
            found += ((node.name, each) for each in _attributes(base, imports))
    return found


def _statements(tree: ast.AST) -> Iterator[ast.AST]:
    """Far quicker than `ast.walk`, which goes into every expression."""
    for field in ("body", "orelse", "finalbody", "handlers", "cases"):
        for node in getattr(tree, field, ()):
            yield node
            yield from _statements(node)


def _references(tree: ast.Module) -> list[_Name]:
    imports = _imports(tree)
    return [*(origin for _, origin in imports), *_attributes(tree, imports)]


def _imports(tree: ast.Module) -> list[tuple[str, _Name]]:
    found = []
    for node in _statements(tree):
        if isinstance(node, ast.ImportFrom):
            module = (node.module or "").rpartition(".")[2]
            found += [(alias.asname or alias.name, (module, alias.name)) for alias in node.names]
        elif isinstance(node, ast.Import):
            for alias in node.names:
                found.append((alias.asname or alias.name, ("", alias.name.rpartition(".")[2])))
    return found


def _attributes(tree: ast.AST, imports: Iterable[tuple[str, _Name]]) -> Iterator[_Name]:
    """Yield each ``module.name``, seeing through ``import module as other``."""
    real = {local: name for local, (_, name) in imports}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            if isinstance(node.value, ast.Attribute):
                yield node.value.attr, node.attr
            elif isinstance(node.value, ast.Name) and node.value.id in real:
                yield real[node.value.id], node.attr


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes() if path.is_file() else b""
    except OSError:
        return b""


def _parse(path: Path) -> ast.Module:
    try:
        return parse_quietly(_read(path))
    except (SyntaxError, ValueError, RecursionError):
        return ast.Module([], [])


def parse_quietly(data: bytes) -> ast.Module:
    """Parse without the warnings that ``-W error`` would turn into syntax errors."""
    with warnings.catch_warnings(action="ignore"):
        return ast.parse(data)


def _module_name(path: Path) -> str:
    return path.parent.name if path.stem == "__init__" else path.stem


def _matches(path: Path, patterns: Iterable[str]) -> bool:
    return any(
        fnmatch.fnmatch(path.as_posix(), f"*/{pattern}")
        if "/" in pattern
        else fnmatch.fnmatch(path.name, pattern)
        for pattern in patterns
    )
