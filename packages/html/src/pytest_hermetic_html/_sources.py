"""The page shows a few lines of source around each violation. This module reads them."""

import io
import textwrap
import tokenize
from pathlib import Path

from pytest_hermetic import printable
from pytest_hermetic_html._masking import masked_lines

_LINES_AROUND = 2
_LONGEST_LINE = 300


class Excerpts:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._texts: dict[str, str] = {}
        self._lines: dict[str, list[str]] = {}

    def read(self, path: str) -> str:
        """Return a file as it was when first read, or nothing if it cannot be read."""
        if path not in self._texts:
            file = self._root / path
            try:
                data = file.read_bytes() if file.is_file() else b""
                encoding, _ = tokenize.detect_encoding(io.BytesIO(data).readline)
            except (OSError, SyntaxError, ValueError):
                return self._texts.setdefault(path, "")
            self._texts[path] = io.TextIOWrapper(io.BytesIO(data), encoding, "replace").read()
        return self._texts[path]

    def excerpt(self, location: str) -> dict[str, object] | None:
        path, _, number = location.rpartition(":")
        if not (path and number.isdecimal()):
            return None
        if path not in self._lines:
            self._lines[path] = masked_lines(self.read(path))
        lines = self._lines[path]
        line = int(number)
        if not (0 < line <= len(lines) and lines[line - 1].strip()):
            return None
        shown = range(max(line - _LINES_AROUND, 1), min(line + _LINES_AROUND, len(lines)) + 1)
        filled = [each for each in shown if lines[each - 1].strip()]
        text = "\n".join(printable(it.expandtabs(4)) for it in lines[filled[0] - 1 : filled[-1]])
        cut = [_cut(each) for each in textwrap.dedent(text).split("\n")]
        return {"first": filled[0], "line": line, "lines": cut}


def _cut(line: str) -> str:
    return line if len(line) <= _LONGEST_LINE else f"{line[:_LONGEST_LINE]}..."
