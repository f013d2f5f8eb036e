"""What the application's variables would hold without the plugin."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_LINE = re.compile(r"""(?m)^[ \t]*(?:export[ \t]+)?(\w+)[ \t]*=[ \t]*["']?([^\s"']+)""")


def former_values(names: Iterable[str], folders: Iterable[Path]) -> dict[str, str | None]:
    """Look in the environment, and then in the first `.env` file that has the name in any case."""
    written: dict[str, str] = {}
    for folder in folders:
        with suppress(OSError):
            if (file := folder / ".env").is_file():  # A secrets manager may make it a pipe.
                text = file.read_text(encoding="utf-8-sig", errors="replace")
                written = {name.upper(): value for name, value in _LINE.findall(text)} | written
    return {name: os.environ.get(name) or written.get(name.upper()) for name in names}
