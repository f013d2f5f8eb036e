"""The user's settings as they were written, before they are checked.

A setting can come from a table, an ini key or a flag. Each becomes an `Entry` with a dotted key,
such as `network.small`, and remembers its source, so that an error can name the file and the key.
`Entries` holds those of one run, and decides which one wins.
"""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pytest_hermetic._model.sizes import EnforcementMode, TestSize
from pytest_hermetic._model.text import displayed
from pytest_hermetic._settings.options import SIZE_TABLES


class SettingsError(Exception):
    """A mistake in the settings. Its text is for the user."""


class Entry(NamedTuple):
    key: str
    value: Any
    source: str
    """The file and the key as written, or the flag."""
    from_command_line: bool = False
    earlier: Sequence[str] = ()
    """The other values of a flag that was repeated. A setting that is a list takes them too."""
    folder: str = ""
    """Where its paths start from, if that is not pytest's root directory."""

    def error(self, problem: str) -> SettingsError:
        return SettingsError(f"{self.source}: {problem}")

    def bad_choice(self, value: object, choices: Iterable[str]) -> SettingsError:
        return self.error(f"{displayed(repr(value))} is not valid. {hint(str(value), choices)}")

    def as_size(self) -> TestSize:
        try:
            return TestSize(str(self.value).strip().lower())
        except ValueError:
            raise self.bad_choice(self.value, map(str, TestSize)) from None


class Entries:
    """All the entries of a run. The command line beats the files, which must agree."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self._take(entries)

    def _take(self, entries: Iterable[Entry]) -> None:
        self._all = list(entries)
        self.by_key: dict[str, Entry] = {}
        in_files: dict[str, Entry] = {}
        for entry in sorted(self._all, key=lambda each: each.from_command_line):
            if not entry.from_command_line:
                other = in_files.setdefault(entry.key, entry)
                if _comparable(other.value) != _comparable(entry.value):
                    raise entry.error(f"it disagrees with {other.source}. Keep one of the two.")
                if _is_mode(entry.key):
                    _mode(entry)  # A wrong mode is an error, even if a flag replaces it.
            self.by_key[entry.key] = entry

    def has(self, other: Entry) -> bool:
        """Whether the run has the same setting, or the command line has replaced it."""
        own = self.by_key.get(other.key)
        if own is None:
            return False
        return own.from_command_line or _comparable(own.value) == _comparable(other.value)

    def drop(self, key: str) -> None:
        self._take(entry for entry in self._all if entry.key != key)

    def regroup(self, table: str) -> None:
        """Mend the keys of a table whose own name has an underscore.

        The ini key `hermetic_wall_clock_zones` was first read as `wall.clock_zones`. Once the table
        `wall_clock` is known, it becomes `wall_clock.zones`.
        """
        if "_" in table and table not in SIZE_TABLES:
            self._take(moved for entry in self._all for moved in _regrouped(entry, table))

    def mode(self, table: str = "") -> EnforcementMode:
        """Return the mode of one resource, or else the general one. A flag beats the files."""
        keys = (f"{table}.enforcement", "enforcement")
        entries = [self.by_key[key] for key in keys if key in self.by_key]
        chosen = max(entries, key=lambda entry: entry.from_command_line, default=None)
        return EnforcementMode.WARN if chosen is None else _mode(chosen)

    def pyramid_mode(self) -> EnforcementMode:
        """Only its own setting turns the pyramid on, but `--hermetic=off` turns it off."""
        own = self.by_key.get("pyramid.enforcement")
        if own is None or self.mode("pyramid") is EnforcementMode.OFF:
            return EnforcementMode.OFF
        return _mode(own)

    def any_on(self) -> bool:
        """Whether anything is guarded: the general mode, or some resource's, is not off."""
        tables = {key.rpartition(".")[0] for key in self.by_key if _is_mode(key)} - {"pyramid"}
        modes = {self.mode(table) for table in ("", *tables)}  # A wrong one raises here.
        return modes != {EnforcementMode.OFF}

    def table(self, name: str) -> dict[str, Entry]:
        """The entries of one table, apart from its mode."""
        self.regroup(name)
        return {
            key.removeprefix(f"{name}."): entry
            for key, entry in self.by_key.items()
            if key.startswith(f"{name}.") and not _is_mode(key)
        }


def normal(key: str) -> str:
    """Return a key in its usual spelling: lower case, with underscores."""
    return "_".join(key.lower().replace("_", " ").replace("-", " ").split())


def words(text: str) -> list[str]:
    """Split a list that was written as one string."""
    return [word.strip() for word in re.split(r"[,\n]", text) if word.strip()]


def pairs(given: str | list[Any]) -> Iterator[tuple[str, str]]:
    """Split `a=1, b=2` into names and values. A comma that no name follows is a decimal comma."""
    text = given if isinstance(given, str) else "\n".join(map(str, given))
    for pair in re.split(r"[,;\s]+(?=[^\W\d][\w-]*\s*[=:])", text.strip("{},; \t\n")):
        name, *value = re.split("[=:]", pair, maxsplit=1)
        if pair:
            yield name.strip(), "".join(value).strip()


def hint(wrong: str, choices: Iterable[str]) -> str:
    """Return the end of an error message: the nearest choice, and all the choices."""
    choices = list(choices)
    nearest = difflib.get_close_matches(normal(wrong), choices, n=1, cutoff=0.5)
    return (f"Did you mean '{nearest[0]}'? " if nearest else "") + f"Choices: {', '.join(choices)}."


def flattened(key: str, value: object, source: str, command_line: bool = False) -> Iterator[Entry]:
    """Turn a top-level key into entries: one for each key of a table."""
    if key == "time_limits" and isinstance(value, str | list):
        for size, seconds in pairs(value):
            yield from flattened(key, {size: seconds}, source, command_line)
    elif key in SIZE_TABLES:  # Its keys keep their spelling.
        yield from _sizes(key, value, source, command_line)
    elif isinstance(value, Mapping) and "." not in key:
        if not value:
            yield Entry(f"{key}.", None, source, command_line)
        for name, inner in value.items():
            yield Entry(f"{key}.{normal(name)}", inner, f"{source}.{name.strip()}", command_line)
    else:
        yield Entry(key, value, source, command_line)


def _sizes(key: str, value: object, source: str, command_line: bool) -> Iterator[Entry]:
    if not isinstance(value, Mapping):
        given = map(str, value) if isinstance(value, list) else words(str(value))
        split = [pair.rpartition("=") for pair in given]
        value = {path.strip(" \"'"): size.strip(" \"'") for path, _, size in split}
    for path, size in value.items():
        # The slash keeps a path such as `enforcement` from being taken for a mode.
        entry = Entry(f"{key}.{path.strip()}/", size, f"{source} {path!r}", command_line)
        if not path.strip() or isinstance(size, Mapping | list):
            raise entry.error(SIZE_TABLES[key])
        yield entry


def _regrouped(entry: Entry, table: str) -> Iterator[Entry]:
    head, _, rest = entry.key.partition(".")
    whole = f"{head}_{rest}"
    if len(head) >= len(table) or not f"{whole}_".startswith(f"{table}_"):
        yield entry
    elif whole == table:
        yield from flattened(table, entry.value, entry.source, entry.from_command_line)
    else:
        yield entry._replace(key=f"{table}.{whole.removeprefix(f'{table}_')}")


def _is_mode(key: str) -> bool:
    return key.rpartition(".")[2] == "enforcement"


def _mode(entry: Entry) -> EnforcementMode:
    try:
        return EnforcementMode(str(entry.value).strip().lower())
    except ValueError:
        raise entry.bad_choice(entry.value, map(str, EnforcementMode)) from None


def _comparable(value: object) -> object:
    """Return a form in which two spellings of one value are equal."""
    items = value if isinstance(value, list) else words(str(value))
    try:
        return {float(item) for item in items}
    except (TypeError, ValueError):
        return {str(item).strip().lower() for item in items}
