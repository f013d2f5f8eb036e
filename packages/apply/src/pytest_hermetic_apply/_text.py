"""An edit must leave all other bytes alone, whatever the file's encoding and line ends.

So the parser is given a plain copy, and `Text` maps the positions in that back to the file.
"""

import re
import tokenize
from collections.abc import Iterable
from typing import NamedTuple

_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
# Python starts counting indentation afresh after a form feed.
_PAGE_BREAK = re.compile(r"(?:[ \t]*\f)*")


class Position(NamedTuple):
    """A line counted from 1 and a column counted from 0, in ``Text.plain``."""

    line: int
    column: int


class Edit(NamedTuple):
    start: Position
    end: Position
    text: str


def insert(at: Position, text: str) -> Edit:
    return Edit(at, at, text)


class Text:
    def __init__(self, data: bytes) -> None:
        self._encoding, _ = tokenize.detect_encoding(iter(data.splitlines(True)).__next__)
        self._text = data.decode(self._encoding)
        if self._text.encode(self._encoding) != data:
            raise ValueError(f"{self._encoding} would not give back the same bytes")
        self._starts: list[int] = []
        self._ends: list[str] = []
        self._lines: list[str] = []
        for match in _LINE.finditer(self._text):
            content = match[0].rstrip("\r\n")
            line = _PAGE_BREAK.sub("", content, count=1)
            self._starts.append(match.start() + len(content) - len(line))
            self._ends.append(match[0][len(content) :])
            self._lines.append(line)

    def __len__(self) -> int:
        return len(self._lines)

    @property
    def plain(self) -> str:
        """The text with uniform line ends and no page breaks, which parsers keep exactly."""
        return "".join(f"{line}\n" for line in self._lines)

    def line(self, number: int) -> str:
        return self._lines[number - 1] if 1 <= number <= len(self) else ""

    def indent(self, number: int) -> str:
        line = self.line(number)
        return line[: len(line) - len(line.lstrip(" \t"))]

    def edited(self, edits: Iterable[Edit]) -> bytes:
        """Apply edits that do not overlap. Those at one position keep their order."""
        pieces = []
        done = 0
        for start, end, text in sorted(edits, key=lambda edit: edit.start):
            if start.line > len(self) > 0 and not self._ends[-1]:
                text = "\n" + text.removesuffix("\n")
            pieces.append(self._text[done : self._offset(start)])
            pieces.append(text.replace("\n", self._line_end(start.line)))
            done = self._offset(end)
        return "".join([*pieces, self._text[done:]]).encode(self._encoding)

    def lines_of(self, data: bytes) -> list[str]:
        """Split this file's bytes, from before or after an edit, where Python would."""
        return _LINE.findall(data.decode(self._encoding.removesuffix("-sig")))

    def _offset(self, position: Position) -> int:
        if position.line > len(self):
            return len(self._text)
        return self._starts[position.line - 1] + position.column

    def _line_end(self, number: int) -> str:
        return next(filter(None, reversed(self._ends[max(number - 3, 0) : number])), "\n")
