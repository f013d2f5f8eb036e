"""Without the plugin, pytest would not know the size markers that apply has written.

So this module adds them to the `markers` setting, and keeps the rest of that file as it is.
"""

import configparser
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import tomlkit
from configupdater import ConfigUpdater
from tomlkit.exceptions import TOMLKitError

from pytest_hermetic import TestSize
from pytest_hermetic_apply._sources import LeftAlone, Sources, overwrite
from pytest_hermetic_apply._summary import Result


def register(
    path: Path | None, registered: Sequence[str], sources: Sources, result: Result, *, write: bool
) -> None:
    """`path` is the file with pytest's settings, and `registered` is its `markers` setting."""
    by_name = {_name(line): line for line in registered}  # The plugin's own lines come last.
    markers = [by_name[size] for size in TestSize]
    if path is None or not path.is_file():
        lines = ["[pytest]", *_lines_to_add(".ini", markers)]
        result.to_register = "create pytest.ini with these lines", lines
        return
    real = path.resolve()
    name = sources.display(real)
    try:
        old = sources.read(real)
        new = _with_markers(path, old, markers)
        if new == old:
            return
        if write:
            overwrite(real, old, new)
        else:
            result.add_diff(_lines(old), _lines(new), name)
        result.registered_in = name
    except LeftAlone as refusal:
        advice = f"add these to pytest's section of {name}, which {refusal}"
        result.to_register = advice, _lines_to_add(path.suffix, markers)


def _lines(data: bytes) -> list[str]:
    return [line.decode() for line in data.splitlines(keepends=True)]


def _with_markers(path: Path, data: bytes, markers: Sequence[str]) -> bytes:
    """Return the file with those of the markers that it lacks."""
    try:
        text = data.decode()
        edit = _edited_toml if path.suffix == ".toml" else _edited_ini
        before, after = edit(path, text.replace("\r\n", "\n"), markers)
    except (UnicodeDecodeError, TOMLKitError, configparser.Error) as error:
        raise LeftAlone(f"cannot be parsed ({str(error).splitlines()[0]})") from error
    line_end = "\r\n" if "\r\n" in text else "\n"
    if before.replace("\n", line_end) != text:
        raise LeftAlone("would not keep its layout")
    return after.replace("\n", line_end).encode()


def _lines_to_add(suffix: str, markers: Sequence[str]) -> list[str]:
    if suffix == ".toml":
        return ["markers = [", *(f'    "{line}",' for line in markers), "]"]
    return ["markers =", *(f"    {line}" for line in markers)]


def _edited_toml(path: Path, text: str, markers: Sequence[str]) -> tuple[str, str]:
    document = tomlkit.parse(text)
    before = document.as_string()
    is_pytests_own = path.name.lstrip(".") == "pytest.toml"
    if "pytest" not in (document if is_pytests_own else document.get("tool", {})):
        title = "pytest" if is_pytests_own else "tool.pytest.ini_options"
        document = tomlkit.parse(f"{text.rstrip()}\n\n[{title}]\n".lstrip())
    table: Any = document["pytest"] if is_pytests_own else document.get("tool", {})["pytest"]
    table = table.get("ini_options", table)
    written = table.get("markers")
    present = written.splitlines() if isinstance(written, str) else written or ()
    missing = _missing(markers, present)
    if missing and isinstance(written, str):
        lines = "\n".join([*filter(str.strip, present), *missing])
        table["markers"] = tomlkit.string(f"\n{lines}\n", multiline=True)
    elif missing:
        array = table.setdefault("markers", tomlkit.array())
        if "\n" not in array.as_string():
            array.multiline(True)
        array.extend(missing)
    return before, document.as_string()


def _edited_ini(path: Path, text: str, markers: Sequence[str]) -> tuple[str, str]:
    document = ConfigUpdater(strict=False).read_string(text)
    before = str(document)
    name = "tool:pytest" if path.suffix == ".cfg" else "pytest"
    written = document.get(name, "markers", None) if document.has_section(name) else None
    missing = _missing(markers, written.as_list() if written else ())
    if not missing:
        return before, before
    document = ConfigUpdater(strict=False).read_string(text.removesuffix("\n") + "\n")
    if not document.has_section(name):
        document.add_section(name)
    section = document[name]
    if written:
        # The option's own lines stay as they are, with their comments and their indentation.
        lines = section["markers"].lines
        indents = re.findall(r"(?m)^[ \t]+", "".join(lines[1:]))
        indent = indents[0] if indents else "    "
        end = max(number for number, line in enumerate(lines) if line.strip()) + 1
        lines[end:end] = [f"{indent}{line}\n" for line in missing]
    else:
        last = section.option_blocks()[-1:]
        builder = last[0].add_after if last else section.insert_at(0)
        builder.option("markers")
        section["markers"].set_values(missing)
    return before, str(document)


def _missing(markers: Sequence[str], written: Iterable[str]) -> list[str]:
    names = {_name(line) for line in written}
    return [line for line in markers if _name(line) not in names]


def _name(line: str) -> str:
    return line.partition(":")[0].partition("(")[0].strip()
