"""Finding our settings in one TOML or ini file.

The usual place is `[tool.pytest-hermetic]`, but the manual allows other titles. A table with a
misspelt title would be passed over, and the user would believe that it was in force. So a title
that is nearly ours is an error. Other tools share these files, so their tables must be left alone.
"""

import difflib
import re
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from pytest_hermetic._settings.entries import Entry, SettingsError, flattened, normal
from pytest_hermetic._settings.options import ALIAS_TABLE, ALIASES, TABLE
from pytest_hermetic._settings.values import from_ini

_OURS = normal(TABLE)
_THEIRS = normal(ALIAS_TABLE)
_DEEPEST = 4


class SettingsFile:
    def __init__(self, path: Path, keys: Collection[str], key_of: Callable[[str], str]) -> None:
        """`keys` are those known so far, and `key_of` finds the one that an ini key stands for."""
        self.path = path
        self._keys = keys
        self.key_of = key_of
        self.has_table = False
        self.entries: list[Entry] = []
        self.ini_keys: dict[str, str] = {}
        """Our ini keys in anything that looks like pytest's section, each with its place."""

    def read(self, data: bytes) -> None:
        if self.path.suffix != ".toml":
            encoding = "utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
            self.entries += self._from_ini(data.decode(encoding, errors="replace"))
            return
        try:
            document = tomllib.loads(data.decode("utf-8-sig"))
        except UnicodeDecodeError:
            raise self._error("it is not UTF-8. Save it in that encoding.") from None
        except tomllib.TOMLDecodeError as error:
            raise self._error(str(error)) from None
        self.entries += self._from_toml((), document)

    def _from_toml(self, above: tuple[str, ...], parent: Mapping[str, Any]) -> Iterator[Entry]:
        """Search a table and those within it. `above` holds the names that lead to it."""
        for name, table in parent.items():
            title = ".".join((*above, name))
            parts = _parts(title)
            if not isinstance(table, dict):
                if parts in (["tool", _OURS], ["tool", _THEIRS], [_OURS]):
                    raise self._error(f"{title} must be a table.")
                if not above:
                    self._note_ini_keys("", {name: table})
                continue
            inner = self._within_ours(parts, table)
            if inner is not None:
                self.has_table = True
                for step in reversed(inner):
                    table = {step: table}
                aliases = ALIASES if _THEIRS in parts else {}
                for written, value in table.items():
                    key = aliases.get(normal(written), normal(written))
                    yield from flattened(key, value, f"{self.path}: [{title}] {written}")
            elif self._is_meant_for_us(parts, table):
                raise self._error(f"[{title}] is not read. Write [tool.{TABLE}].")
            else:
                is_pytests = _is_pytests(parts)
                if is_pytests:
                    self._note_ini_keys(title, table)
                if len(above) < _DEEPEST:
                    rest = {k: v for k, v in table.items() if not (is_pytests and _is_ini_key(k))}
                    yield from self._from_toml((*above, name), rest)

    def _from_ini(self, text: str) -> Iterator[Entry]:
        for title, lines in _sections(text):
            parts = _parts(title)
            table = dict(lines)
            if parts[:2] == ["pytest", "hermetic"] or parts[:3] == ["tool", "pytest", "hermetic"]:
                parts = [_OURS, *parts[parts.index("hermetic") + 1 :]]
            inner = self._within_ours(parts, table)
            if inner is not None:
                self.has_table = True
                aliases = ALIASES if _THEIRS in parts else {}
                for written, given in lines:
                    source = f"{self.path}: [{title}] {written}"
                    if given is None:
                        raise SettingsError(f"{source}: it has no value. Write KEY = VALUE.")
                    if inner:
                        key = ".".join(inner)
                        value = {written: from_ini(f"{key}.{normal(written)}", given, source)}
                        source = f"{self.path}: [{title}] {key}"
                    else:
                        key = aliases.get(normal(written)) or self.key_of(written)
                        value = from_ini(key, given, source)
                    if given:
                        yield from flattened(key, value, source)
            elif self._is_meant_for_us(parts, table):
                right = f"tool:{TABLE}" if self.path.suffix == ".cfg" else TABLE
                raise self._error(f"[{title}] is not read. Write [{right}].")
            elif _is_pytests(parts):
                self._note_ini_keys(title, table)

    def _within_ours(self, parts: list[str], table: Mapping[str, Any]) -> list[str] | None:
        """Return the names that follow ours in the title, or None if it is not ours."""
        name, *inner = parts[1:] if parts[0] == "tool" and parts[1:] else parts
        if name in (_OURS, _THEIRS):
            return inner
        if name != "hermetic" or self.path.name == "pyproject.toml":
            return None
        # In a file that tools share, the bare name may be another tool's.
        in_pytests_file = self.path.name.lstrip(".").startswith("pytest.")
        return inner if in_pytests_file or self._has_our_keys(inner, table) else None

    def _is_meant_for_us(self, parts: list[str], table: Mapping[str, Any]) -> bool:
        """Whether a title that is not ours looks like a slip for one that is."""
        under_tool = len(parts) > 1 and _resembles(parts[0], "tool", 0.7)
        name, *inner = parts[1:] if under_tool else parts
        if not any(sign in ".".join(parts) for sign in ("herm", "etic", "mtic", "categories")):
            return False
        if name.startswith((f"{_OURS}_", "hermetic_")):  # a package of its own, or one blocker
            return self._has_our_keys([], table) or self._is_table(name.partition("hermetic_")[2])
        if _resembles(name, _OURS, 0.85) or _resembles(name, _THEIRS, 0.9):
            return not name.startswith("mypy")
        # A dependency or a tox environment may have such a name too, so only the keys can tell.
        named = _resembles(name, "hermetic", 0.8) or name in ("hermetic_pytest", "test_categories")
        if named or parts[-1] == _OURS:
            return self._has_our_keys(inner if named else [], table)
        return len(parts) > 1 and parts[-2] == "pytest" and _resembles(parts[-1], "hermetic", 0.8)

    def _has_our_keys(self, inner: list[str], table: Mapping[str, Any]) -> bool:
        keys = [".".join([*inner, normal(name)]) for name in table]
        for name, value in table.items():
            if isinstance(value, dict):
                keys += (f"{normal(name)}.{normal(each)}" for each in value)
        return any(
            self.key_of(key) in self._keys
            or _resembles(key.rpartition(".")[2], "enforcement", 0.8)
            or key.startswith("time_limits")
            for key in keys
        )

    def _is_table(self, name: str) -> bool:
        return any(key.startswith(f"{name}.") for key in self._keys)

    def _note_ini_keys(self, title: str, table: Mapping[str, Any]) -> None:
        for name in filter(_is_ini_key, table):
            self.ini_keys[name] = f"{self.path}: {f'[{title}] ' if title else ''}{name}"

    def _error(self, problem: str) -> SettingsError:
        return SettingsError(f"{self.path}: {problem}")


def _parts(title: str) -> list[str]:
    """Split a title such as `tool:pytest-hermetic` into its names, in their usual spelling."""
    return [normal(part.strip("\"'[] ")) for part in re.split("[.:]", title)]


def _resembles(name: str, right: str, cutoff: float) -> bool:
    return bool(difflib.get_close_matches(name, [right], cutoff=cutoff))


def _is_ini_key(name: str) -> bool:
    return f"{normal(name)}_".startswith("hermetic_")


def _is_pytests(parts: list[str]) -> bool:
    name, *inner = parts[1:] if parts[0] in ("tool", "tools") and parts[1:] else parts
    return name == "pytest" and all(part.startswith("ini") for part in inner)


def _sections(text: str) -> list[tuple[str, list[tuple[str, str | None]]]]:
    """Return each section's title, with its keys and values.

    It refuses nothing, as configparser would: most of the file belongs to other tools, in their own
    dialects.
    """
    sections: list[tuple[str, list[tuple[str, str | None]]]] = []
    lines: list[tuple[str, str | None]] = []
    depth = 0
    for line in text.splitlines():
        bare = line.strip()
        indent = len(line) - len(line.lstrip())
        if not bare or bare.startswith(("#", ";")):
            continue
        header = re.fullmatch(r"\[+([^]]*)\]+\s*([#;].*)?", bare)
        if lines and indent > depth:  # The value of the key above goes on.
            lines[-1] = lines[-1][0], f"{lines[-1][1] or ''}\n{bare}".strip()
        elif header:
            lines = []
            sections.append((header[1].strip(), lines))
        else:
            pair = re.fullmatch(r"(.*?)\s*[=:]\s*(.*)", bare)
            lines.append((pair[1], pair[2]) if pair else (bare, None))
            depth = indent
    return sections
