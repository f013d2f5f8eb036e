"""To mark a test, apply must find the statement that defines it. This module lists them all.

LibCST parses the file. Each `def`, `class`, import and assignment becomes a `Binding`.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import libcst as cst
from libcst.helpers import get_full_name_for_node
from libcst.metadata import MetadataWrapper, PositionProvider

from pytest_hermetic_apply._text import Position, Text

Definition = cst.FunctionDef | cst.ClassDef


@dataclass(frozen=True, eq=False)
class Binding:
    """A statement that gives a name a value."""

    qualname: tuple[str, ...]
    node: cst.CSTNode
    #: Both include the decorators.
    first: int
    last: int
    #: The compound statements around it, within its own scope.
    guards: tuple[cst.CSTNode, ...]
    in_function: bool
    #: The dotted name of what an import binds.
    imported: str | None

    @property
    def assigned(self) -> cst.BaseExpression | None:
        """The value, if this is an assignment to this name and no other."""
        node = self.node
        if isinstance(node, cst.Assign) and len(node.targets) == 1:
            return node.value if isinstance(node.targets[0].target, cst.Name) else None
        return node.value if isinstance(node, cst.AnnAssign) else None


class Outline:
    def __init__(self, text: Text) -> None:
        self.text = text
        self.module = cst.parse_module(text.plain)
        self._ranges = MetadataWrapper(self.module, unsafe_skip_copy=True).resolve(PositionProvider)
        self.bindings: list[Binding] = []
        self._by_name: dict[tuple[str, ...], list[Binding]] = defaultdict(list)
        self._by_line: dict[int, Binding] = {}
        for statement in self.module.body:
            self._visit(statement, (), (), in_function=False)

    def named(self, *qualname: str) -> Sequence[Binding]:
        return self._by_name.get(qualname, ())

    def function_at(self, line: int) -> Binding | None:
        return self._by_line.get(line)

    def start(self, node: cst.CSTNode) -> Position:
        """Where a node begins, with its parentheses or decorators."""
        outer = getattr(node, "decorators", None) or _parentheses(node, "lpar") or [node]
        start = self._ranges[outer[0]].start
        return Position(start.line, start.column)

    def end(self, node: cst.CSTNode) -> Position:
        end = self._ranges[(_parentheses(node, "rpar") or [node])[-1]].end
        return Position(end.line, end.column)

    def keyword_line(self, node: Definition) -> int:
        return self._ranges[node].start.line

    def _visit(
        self,
        node: cst.CSTNode,
        scope: tuple[str, ...],
        guards: tuple[cst.CSTNode, ...],
        in_function: bool,
    ) -> None:
        for name, imported in _names_bound(node):
            span = self.start(node).line, self.end(node).line
            binding = Binding((*scope, name), node, *span, guards, in_function, imported)
            self.bindings.append(binding)
            self._by_name[binding.qualname].append(binding)
            if isinstance(node, cst.FunctionDef):
                self._by_line[binding.first] = binding
        if isinstance(node, Definition):
            in_function = in_function or isinstance(node, cst.FunctionDef)
            self._visit(node.body, (*scope, node.name.value), (), in_function)
        elif isinstance(node, cst.BaseSuite | cst.SimpleStatementLine):
            for child in node.body:
                self._visit(child, scope, guards, in_function)
        elif isinstance(node, _COMPOUND):
            for part in node.children:
                self._visit(part, scope, (*guards, node), in_function)


_COMPOUND = (
    cst.BaseCompoundStatement,
    cst.Else,
    cst.ExceptHandler,
    cst.ExceptStarHandler,
    cst.Finally,
    cst.MatchCase,
)


def dotted(node: cst.CSTNode | None) -> str:
    return (get_full_name_for_node(node) if node else None) or ""


def _parentheses(node: cst.CSTNode, side: str) -> Sequence[cst.CSTNode]:
    return getattr(node, side) if isinstance(node, cst.BaseExpression) else ()


def _names_bound(node: cst.CSTNode) -> Iterator[tuple[str, str | None]]:
    if isinstance(node, Definition):
        yield node.name.value, None
    elif isinstance(node, cst.Import):
        for alias in node.names:
            package = alias.evaluated_name.partition(".")[0]
            renamed = alias.evaluated_alias
            yield (renamed, alias.evaluated_name) if renamed else (package, package)
    elif isinstance(node, cst.ImportFrom) and not isinstance(node.names, cst.ImportStar):
        origin = "." * len(node.relative) + dotted(node.module)
        for alias in node.names:
            yield alias.evaluated_alias or alias.evaluated_name, f"{origin}.{alias.evaluated_name}"
    elif isinstance(node, cst.Assign):
        yield from ((name, None) for each in node.targets for name in _targets(each.target))
    elif isinstance(node, cst.AnnAssign | cst.AugAssign | cst.For | cst.Del):
        yield from ((name, None) for name in _targets(node.target))
    elif isinstance(node, cst.WithItem) and node.asname:
        yield from ((name, None) for name in _targets(node.asname.name))


def _targets(target: cst.BaseExpression) -> Iterator[str]:
    if isinstance(target, cst.Name):
        yield target.value
    elif isinstance(target, cst.Tuple | cst.List):
        for element in target.elements:
            yield from _targets(element.value)
