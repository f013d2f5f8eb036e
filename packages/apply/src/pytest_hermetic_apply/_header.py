"""A new marker may need `import pytest`, and a new `pytestmark` needs a line of its own.

This module reads how a file already spells `pytest.mark`, and finds where those lines belong.
"""

import itertools
import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import libcst as cst

from pytest_hermetic_apply._outline import Binding, Definition, Outline, dotted
from pytest_hermetic_apply._text import Edit, Position, insert

_FIXED_IN_PLACE = re.compile(r"#!|\s*#.*coding[:=]")
_ABOUT_THE_FILE = re.compile(r"copyright|licen[cs]e|spdx|noqa|(type|mypy|ruff|pylint):", re.I)
_ATTRIBUTE = {"pytest": ".mark", "pytest.mark": ""}


class Header:
    def __init__(self, outline: Outline, project_folders: Sequence[Path]) -> None:
        self._outline = outline
        self._text = outline.text
        self._project_folders = project_folders
        body = list(outline.module.body)
        self._docstring = [it for it in body[:1] if _is_docstring(it)]
        self._body = body[len(self._docstring) :]

    def spelling(self, before: int, scopes: Sequence[tuple[str, ...]]) -> str | None:
        """Return how code above a line, in all of some scopes, can say ``pytest.mark``."""
        usable = [
            it.qualname[0] + _ATTRIBUTE[it.imported or ""]
            for it in self._pytest_imports()
            if it.last < before and self._means(it.qualname[0], it.imported, scopes)
        ]
        return max(usable, key=lambda it: self._text.plain.count(f"@{it}."), default=None)

    def new_import(self, scopes: Sequence[tuple[str, ...]]) -> tuple[str, str]:
        """Return an import statement, and the spelling of ``pytest.mark`` that it allows."""
        names = ("pytest" + "_" * count for count in itertools.count())
        name = next(name for name in names if self._means(name, "pytest", scopes))
        return "import pytest" if name == "pytest" else f"import pytest as {name}", f"{name}.mark"

    def marker_line(self) -> int:
        """Return the line above which a new ``pytestmark`` goes: the first after the imports."""
        opening = itertools.takewhile(lambda it: not isinstance(it, Definition), self._body)
        ends = [self._outline.end(it).line for it in opening if _only_imports(it)]
        for binding in itertools.islice(self._pytest_imports(), 1):
            ends.append(self._end_of_statement(binding.last))
        return max(ends) + 1 if ends else self._first_line()

    def edits(self, import_statement: str | None, marker: str | None) -> Iterator[Edit]:
        marker_line = self.marker_line()
        if import_statement:
            line, apart_above, apart_below = self._import_place()
            if marker and marker_line <= line:
                yield self._paragraph(line, f"{import_statement}\n\n{marker}", apart_above, True)
                return
            yield self._paragraph(line, import_statement, apart_above, apart_below)
        if marker:
            yield self._paragraph(marker_line, marker, True, True)

    def _pytest_imports(self) -> Iterator[Binding]:
        for it in self._outline.bindings:
            # The run that was just made proves that a `try: import pytest` succeeds.
            certain = all(isinstance(guard, cst.Try) for guard in it.guards)
            if len(it.qualname) == 1 and it.imported in _ATTRIBUTE and certain:
                yield it

    def _means(self, name: str, origin: str | None, scopes: Sequence[tuple[str, ...]]) -> bool:
        """Tell whether nothing in or around the scopes gives a name another meaning."""
        enclosing = {scope[:depth] for scope in scopes for depth in range(len(scope) + 1)}
        return all(
            it.imported == origin or any(isinstance(on, cst.ExceptHandler) for on in it.guards)
            for scope in enclosing
            for it in self._outline.named(*scope, name)
        )

    def _import_place(self) -> tuple[int, bool, bool]:
        """Find the line that isort would choose, and whether blank lines go above and below."""
        imports = list(itertools.takewhile(_imported_module, self._body))
        earlier = list(itertools.takewhile(self._sorts_before_pytest, imports))
        later = imports[len(earlier) :]
        joins_next = bool(later) and self._is_third_party(later[0])
        if earlier and self._is_third_party(earlier[-1]):
            return self._outline.end(earlier[-1]).line + 1, False, not joins_next
        line = self._outline.end(earlier[-1]).line + 1 if earlier else self._first_line()
        if joins_next:
            return self._next_filled(line), False, False
        return line, True, True

    def _sorts_before_pytest(self, statement: cst.BaseStatement) -> bool:
        module = _imported_module(statement)
        if module.partition(".")[0] in sys.stdlib_module_names:
            return True
        plain = self._text.line(self._outline.start(statement).line).startswith("import")
        return plain and self._is_third_party(statement) and module.lower() < "pytest"

    def _is_third_party(self, statement: cst.BaseStatement) -> bool:
        package = _imported_module(statement).partition(".")[0]
        if not package or package in sys.stdlib_module_names:
            return False
        names = (package, f"{package}.py")
        return not any(os.path.exists(it / name) for it in self._project_folders for name in names)

    def _first_line(self) -> int:
        """Return the line after the docstring, or after the comments that describe the file."""
        if self._docstring:
            return self._outline.end(self._docstring[0]).line + 1
        if not self._body:
            return len(self._text) + 1
        line = self._outline.start(self._body[0]).line
        code = line
        while self._text.line(line - 1).strip():
            if line <= 3 and _FIXED_IN_PLACE.match(self._text.line(line - 1)):
                break
            line -= 1
        comments = " ".join(map(self._text.line, range(line, code)))
        if _ABOUT_THE_FILE.search(comments) or _imported_module(self._body[0]):
            line = code
        while line > 1 and not self._text.line(line - 1).strip():
            line -= 1
        return line

    def _end_of_statement(self, line: int) -> int:
        ends = (self._outline.end(it).line for it in self._body)
        return next(end for end in ends if end >= line)

    def _next_filled(self, line: int) -> int:
        while line <= len(self._text) and not self._text.line(line).strip():
            line += 1
        return line

    def _paragraph(self, line: int, code: str, apart_above: bool, apart_below: bool) -> Edit:
        following = next((it for it in self._body if self._outline.start(it).line >= line), None)
        wanted = 0
        if apart_below and following is not None:
            wanted = 2 if isinstance(following, Definition) else 1
        above = "\n" if apart_above and line > 1 else ""
        below = "\n" * (wanted - (self._next_filled(line) - line))
        return insert(Position(line, 0), f"{above}{code}\n{below}")


def _first_on_line(statement: cst.CSTNode) -> cst.CSTNode | None:
    return statement.body[0] if isinstance(statement, cst.SimpleStatementLine) else None


def _is_docstring(statement: cst.CSTNode) -> bool:
    first = _first_on_line(statement)
    return isinstance(first, cst.Expr) and isinstance(first.value, cst.BaseString)


def _imported_module(statement: cst.CSTNode) -> str:
    """Name the module that a line imports; return nothing for any other line."""
    first = _first_on_line(statement)
    if isinstance(first, cst.Import):
        return first.names[0].evaluated_name
    if isinstance(first, cst.ImportFrom):
        return "." * len(first.relative) + dotted(first.module)
    return ""


def _only_imports(statement: cst.CSTNode) -> bool:
    """Tell an import, or an ``if`` or ``try`` that opens with one, from other code."""
    if isinstance(statement, cst.If | cst.Try):
        return _only_imports(statement.body.body[0])
    return bool(_imported_module(statement))
