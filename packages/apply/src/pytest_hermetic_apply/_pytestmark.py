"""A module or class may have a `pytestmark` already, and a second would replace it.

So the size joins it: `pytestmark = slow` becomes `pytestmark = [slow, pytest.mark.small]`.
"""

import re
from collections.abc import Iterator, Sequence

import libcst as cst
import libcst.matchers as match

from pytest_hermetic_apply._outline import Binding, Outline
from pytest_hermetic_apply._text import Edit, Position, insert

# The default of Black and Ruff.
_WIDTH = 88
_USE = re.compile(r"^[^#\n]*?\bpytestmark\b(?!\.(?:append|extend|insert)\()(.*)", re.MULTILINE)


def extensible(outline: Outline, scope: tuple[str, ...]) -> Binding | None:
    """Return the assignment that decides a scope's marks on every platform, if there is one."""
    bindings = outline.named(*scope, "pytestmark")
    plain = [it for it in bindings if not isinstance(it.node, cst.AugAssign)]
    if not plain or plain[-1].guards or _is_read(outline):
        return None
    value = plain[-1].assigned
    if isinstance(value, cst.Tuple) and not value.lpar:
        return None
    steady = cst.List | cst.Tuple | cst.ListComp | cst.Call | cst.Attribute | cst.Name
    return plain[-1] if isinstance(value, steady | cst.BinaryOperation) else None


def _is_read(outline: Outline) -> bool:
    """Tell whether the file uses the value, which would carry the new mark elsewhere."""
    rests = _USE.findall(outline.text.plain)
    assignments = sum(it.qualname[-1] == "pytestmark" for it in outline.bindings)
    return len(rests) > assignments or any("pytestmark" in it.partition("#")[0] for it in rests)


def extend(outline: Outline, binding: Binding, mark: str, *, is_list: bool) -> Iterator[Edit]:
    value = binding.assigned
    assert value is not None
    if isinstance(value, cst.List):
        yield from _append(outline, value.elements, value.lbracket, value.rbracket, mark)
    elif isinstance(value, cst.Tuple):
        yield from _append(outline, value.elements, value.lpar[-1], value.rpar[0], mark)
    else:
        if isinstance(binding.node, cst.AnnAssign) and not is_list:
            annotation = binding.node.annotation.annotation
            if "Mark" in outline.module.code_for_node(annotation):
                yield insert(outline.start(annotation), "list[")
                yield insert(outline.end(annotation), "]")
        yield from _enclose(outline, value, "*" if is_list else "", mark)


def _append(
    outline: Outline,
    elements: Sequence[cst.BaseElement],
    opening: cst.CSTNode,
    closing: cst.CSTNode,
    mark: str,
) -> Iterator[Edit]:
    text = outline.text
    start = outline.start(opening)
    end = outline.end(closing)
    inside = Position(start.line, start.column + 1)
    close = Position(end.line, end.column - 1)
    indent = text.indent(start.line)
    deeper = indent + outline.module.default_indent
    if not elements:
        yield insert(inside, mark)
        return
    last = outline.end(elements[-1].value)
    if close.column == len(text.indent(close.line)):
        if not isinstance(elements[-1].comma, cst.Comma):
            yield insert(last, ",")
        first = outline.start(elements[0]).line
        aligned = text.indent(first) if first > start.line else deeper
        yield insert(Position(close.line, 0), f"{aligned}{mark},\n")
    elif start.line < end.line or _fits(outline, end.line, f", {mark}"):
        yield insert(last, f", {mark}")
    else:
        for element in elements:
            separator = "" if element is elements[0] else ","
            yield Edit(inside, outline.start(element), f"{separator}\n{deeper}")
            inside = outline.end(element.value)
        yield Edit(inside, close, f",\n{deeper}{mark},\n{indent}")


def _enclose(outline: Outline, value: cst.BaseExpression, star: str, mark: str) -> Iterator[Edit]:
    start = outline.start(value)
    end = outline.end(value)
    strings = match.findall(value, match.SimpleString() | match.FormattedString())
    # Indenting the lines of a string would change it.
    rigid = any(outline.start(it).line < outline.end(it).line for it in strings)
    if rigid or (start.line == end.line and _fits(outline, end.line, f"[{star}, {mark}]")):
        yield insert(start, f"[{star}")
        yield insert(end, f", {mark}]")
        return
    indent = outline.text.indent(start.line)
    step = outline.module.default_indent
    yield insert(start, f"[\n{indent}{step}{star}")
    for line in range(start.line + 1, end.line + 1):
        if outline.text.line(line):
            yield insert(Position(line, 0), step)
    yield insert(end, f",\n{indent}{step}{mark},\n{indent}]")


def _fits(outline: Outline, line: int, addition: str) -> bool:
    return len(outline.text.line(line)) + len(addition) <= _WIDTH
