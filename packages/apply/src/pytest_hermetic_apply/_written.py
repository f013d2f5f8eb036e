"""To resize a test, apply must find the size markers that are written on it already."""

from collections.abc import Iterator
from typing import NamedTuple

import libcst as cst
import libcst.matchers as match

from pytest_hermetic import TestSize
from pytest_hermetic_apply._outline import Binding, Definition, Outline, dotted
from pytest_hermetic_apply._text import Position

_NAMES = {size.value for size in TestSize}


class Marker(NamedTuple):
    size: TestSize
    #: Where the size's name stands.
    start: Position
    end: Position
    #: As written, with the brackets: ``(timeout=2)``.
    arguments: str
    on_parameter: bool


def markers(outline: Outline, binding: Binding | None) -> Iterator[Marker]:
    """Yield those of a function or a class, or with no binding those of the module."""
    node = binding.node if binding else None
    if isinstance(node, Definition):
        for decorator in node.decorators:
            own = getattr(decorator.decorator, "func", decorator.decorator)
            yield from _within(outline, decorator.decorator, own)
    elif binding and isinstance(binding.assigned, cst.Call):
        yield from _within(outline, binding.assigned.func, None)
    if binding is None or isinstance(node, cst.ClassDef):
        for each in outline.named(*(binding.qualname if binding else ()), "pytestmark"):
            yield from _within(outline, each.node, None)


def _within(outline: Outline, tree: cst.CSTNode, own: cst.CSTNode | None) -> Iterator[Marker]:
    found = match.findall(tree, match.Call())
    calls = {id(it.func): it for it in found if isinstance(it, cst.Call)}
    code_of = outline.module.code_for_node
    for node in match.findall(tree, match.Attribute()):
        assert isinstance(node, cst.Attribute)
        if node.attr.value in _NAMES and dotted(node.value).rpartition(".")[2] == "mark":
            given = calls[id(node)].args if id(node) in calls else ()
            texts = (f"{it.keyword.value}={code_of(it.value)}" for it in given if it.keyword)
            arguments = ", ".join(texts)
            yield Marker(
                TestSize(node.attr.value),
                outline.start(node.attr),
                outline.end(node.attr),
                arguments and f"({arguments})",
                on_parameter=own is not None and node is not own,
            )
