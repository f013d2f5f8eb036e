"""The planner has chosen the markers for a file. This module turns them into its new bytes."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import libcst as cst

from pytest_hermetic import TestSize
from pytest_hermetic_apply import _pytestmark as pytestmark
from pytest_hermetic_apply._borrowers import parse_quietly
from pytest_hermetic_apply._header import Header
from pytest_hermetic_apply._outline import Binding, Definition, Outline, dotted
from pytest_hermetic_apply._sources import LeftAlone, Source
from pytest_hermetic_apply._text import Edit, Position, insert
from pytest_hermetic_apply._written import Marker


class Target(NamedTuple):
    #: The statement to mark; None for the module.
    binding: Binding | None
    #: Mark the bare function, because its decorators return something else than the test.
    innermost: bool = False
    marks_are_list: bool | None = None
    #: For the new marker, with the brackets.
    arguments: str = ""


def rewrite(
    source: Source,
    marks: Mapping[Target, TestSize],
    corrections: Mapping[Marker, TestSize],
    root: Path,
) -> bytes:
    edits = [Edit(it.start, it.end, size.value) for it, size in corrections.items()]
    additions = _additions(source, marks, root) if marks else []
    data = source.outline.text.edited([*additions, *edits])
    try:
        parse_quietly(data)
    except SyntaxError as error:
        raise LeftAlone(f"would not parse with markers in it (line {error.lineno})") from error
    return data


def _additions(source: Source, marks: Mapping[Target, TestSize], root: Path) -> list[Edit]:
    outline = source.outline
    header = Header(outline, [root, root / "src", source.path.parent])
    extended = {target: _pytestmark_of(outline, target) for target in marks}
    statements = [extended[target] or target.binding for target in marks]
    first = min(it.first if it else header.marker_line() for it in statements)
    scopes = [it.qualname[:-1] if it else () for it in statements]
    import_statement = None
    spelling = header.spelling(first, scopes)
    if spelling is None:
        import_statement, spelling = header.new_import(scopes)

    edits: list[Edit] = []
    marker = None
    for target, size in marks.items():
        mark = f"{spelling}.{size.value}{target.arguments}"
        existing = extended[target]
        if existing:
            edits += pytestmark.extend(outline, existing, mark, is_list=bool(target.marks_are_list))
        elif target.binding:
            edits += _mark(outline, target.binding, mark, innermost=target.innermost)
        else:
            marker = f"pytestmark = {mark}"
    return [*header.edits(import_statement, marker), *edits]


def _pytestmark_of(outline: Outline, target: Target) -> Binding | None:
    owner = target.binding
    if owner is None:
        return pytestmark.extensible(outline, ())
    if not isinstance(owner.node, cst.ClassDef):
        return None
    # A decorator adds to whatever the class body says, so only the plainest case is extended.
    found = pytestmark.extensible(outline, owner.qualname)
    if found and isinstance(found.assigned, cst.List) and owner.first <= found.first <= owner.last:
        return found
    return None


def _mark(outline: Outline, binding: Binding, mark: str, *, innermost: bool) -> Iterator[Edit]:
    node = binding.node
    if not isinstance(node, Definition):
        assert binding.assigned is not None
        yield insert(outline.start(binding.assigned), f"{mark}(")
        yield insert(outline.end(binding.assigned), ")")
        return
    lines = [*(outline.start(it).line for it in node.decorators), outline.keyword_line(node)]
    # Older versions of pytest lose a mark that is put on a staticmethod or classmethod object.
    below = [
        index + 1
        for index, it in enumerate(node.decorators)
        if innermost or dotted(it.decorator).rpartition(".")[2] in ("staticmethod", "classmethod")
    ]
    line = lines[max(below, default=0)]
    yield insert(Position(line, 0), f"{outline.text.indent(line)}@{mark}\n")
