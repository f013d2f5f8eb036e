"""Refusing the settings that are wrong, with an error that says where they are and what to write.

A misspelt key would otherwise do nothing, and nobody would know. So every key must belong to a
known table, and every value must fit the settings class of its table.
"""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from pytest_hermetic._model.text import displayed
from pytest_hermetic._settings.declared import (
    as_declared,
    choices_of,
    plainly,
    takes_several,
    types_of,
)
from pytest_hermetic._settings.entries import Entries, Entry, SettingsError, hint
from pytest_hermetic._settings.options import SIZE_TABLES

T = TypeVar("T")


def fields_of(cls: type[Any] | None) -> list[str]:
    if cls is None:
        return []
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls) if field.init]
    return list(cls.model_fields)


def check_keys(
    entries: Entries, tables: Mapping[str, list[str]], extras: Callable[[], Iterable[str]]
) -> None:
    """Refuse any key that nothing reads.

    `tables` has the keys of each table, and under the name "" those that stand outside any table.
    `extras` names this project's packages, so that the error can say which one to install.
    """
    for table in tables:
        entries.regroup(table)
    top_level = [*tables[""], *filter(None, tables)]
    for key, entry in entries.by_key.items():
        table, dot, name = key.partition(".")
        if key in ("timing.enforcement", "time_limits.enforcement"):
            raise entry.error("unknown key. The mode for time limits is time.enforcement.")
        if table not in top_level:
            if table in extras():
                raise entry.error(
                    f"the {table} package is not installed, or `-p no:hermetic_{table}` has left "
                    f"it out. Install pytest-hermetic[{table}], or remove this setting."
                )
            raise entry.error(f"unknown {'table' if dot else 'key'}. {hint(table, top_level)}")
        if table in tables[""]:
            if dot:
                raise entry.error(f"'{table}' takes one value, not a table.")
        elif not dot:
            raise entry.error(f"this must be a table, with the keys {', '.join(tables[table])}.")
        elif name and table not in SIZE_TABLES and name not in tables[table]:
            raise entry.error(f"unknown key. {hint(name, tables[table])}")


def validated(cls: type[T], table: Mapping[str, Entry]) -> T:
    """Make a settings object from a table, or raise an error that names the entry at fault."""
    table = {name: entry for name, entry in table.items() if name}  # An empty table has the key "".
    if not table:
        return cls()
    kinds = types_of(cls)
    written = {name: _value(kinds.get(name), entry) for name, entry in table.items()}
    meant = {name: as_declared(kinds.get(name), value) for name, value in written.items()}
    settings = plainly(cls, meant)
    if settings is not None:
        return settings
    from pydantic import TypeAdapter, ValidationError

    adapter = TypeAdapter(cls)
    try:
        try:
            settings = adapter.validate_python(written)  # A model may have spellings of its own.
        except ValidationError:
            settings = adapter.validate_python(meant)
    except ValidationError as error:
        raise _explained(error.errors()[0], table, kinds) from None
    for name, value in written.items():
        # pydantic would take `true` for the number 1.
        if isinstance(value, bool) and not isinstance(getattr(settings, name, True), bool):
            raise table[name].error(f"{str(value).lower()} is not valid here.")
    return settings


def given_in(cls: type[Any] | None, table: Mapping[str, Entry]) -> dict[str, Any]:
    """Return the settings that the table gives, as keywords for a blocker's constructor."""
    settings = validated(cls, table) if cls and table else None
    return {name: getattr(settings, name) for name in table if name}


def _value(kind: Any, entry: Entry) -> Any:
    """A repeated flag adds to a list. For any other setting the last one wins."""
    value = entry.value
    if entry.earlier and takes_several(kind):
        value = ",".join([*entry.earlier, value])
    return value.strip() if isinstance(value, str) else value


def _explained(
    error: Mapping[str, Any], table: Mapping[str, Entry], kinds: Mapping[str, Any]
) -> SettingsError:
    """Turn one of pydantic's errors into ours, which starts with the file and the key."""
    message = error["msg"].removeprefix("Value error, ")
    # A check of the whole table has no key of its own, so take one that its message names.
    suspects = [*error["loc"][:1], *(name for name in table if name in message), *table]
    name = next(name for name in suspects if name in table)
    entry = table[name]
    if not error["loc"]:
        return entry.error(displayed(message))
    choices = choices_of(kinds.get(name))
    if choices and error["type"] in ("enum", "literal_error"):
        return entry.bad_choice(entry.value, map(str, choices))
    if error["type"] in ("float_parsing", "int_parsing"):
        if re.search(r"\d[,' ]\d", str(error["input"])):
            message = "Write one number, with a point for decimals and nothing between thousands"
        elif entry.key.startswith("time_limits."):
            message = "Write seconds, or a number with one of the units ms, s, min and h"
    return entry.error(f"{displayed(repr(error['input']))} is not valid. {message}.")
