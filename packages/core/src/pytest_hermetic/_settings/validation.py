"""Checking entries against a settings class."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from pytest_hermetic._model.text import displayed
from pytest_hermetic._settings.entries import (
    Entries,
    Entry,
    SettingsError,
    hint,
    normal,
    pairs,
    words,
)
from pytest_hermetic._settings.options import SIZE_TABLES
from pytest_hermetic._settings.values import number, seconds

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
    """Refuse any key that nothing reads. The keys outside any table are under the name ""."""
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
    """Build the settings from a table."""
    values = {name: _value(cls, name, entry) for name, entry in table.items() if name}
    if not values:
        return cls()
    from pytest_hermetic._settings.plain import plainly

    if (plain := plainly(cls, _each(str.strip, values))) is not None:
        return plain
    from pydantic import TypeAdapter, ValidationError

    adapter = TypeAdapter(cls)
    try:
        try:
            settings = adapter.validate_python(_each(str.strip, values))
        except ValidationError as first:
            settings = adapter.validate_python(_as_meant(values, first.errors()))
    except ValidationError as error:
        raise _explained(error.errors()[0], table) from None
    for name, value in values.items():
        if isinstance(value, bool) and not isinstance(getattr(settings, name, True), bool):
            raise table[name].error(f"{str(value).lower()} is not valid here.")
    return settings


def given_in(cls: type[Any] | None, table: Mapping[str, Entry]) -> dict[str, Any]:
    """Return the settings that the table gives, as a blocker's keywords."""
    settings = validated(cls, table) if cls and table else None
    return {name: getattr(settings, name) for name in table if name}


def _value(cls: type[Any], name: str, entry: Entry) -> Any:
    """A repeated flag adds to a list. For any other setting the last one wins."""
    if not entry.earlier:
        return entry.value
    if dataclasses.is_dataclass(cls):
        kinds = {field.name: field.type for field in dataclasses.fields(cls)}
    else:
        kinds = {key: field.annotation for key, field in cls.model_fields.items()}
    if not re.search(r"(?i)\b(list|tuple|(frozen)?set|sequence|dict)\b", str(kinds.get(name))):
        return entry.value
    return ",".join([*entry.earlier, entry.value])


def _each(change: Callable[[str], Any], values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: change(v) if isinstance(v, str) else v for name, v in values.items()}


def _as_meant(values: Mapping[str, Any], errors: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Mend what people commonly type: a choice in capitals, a list as one string, and so on."""
    mended = _each(str.strip, values)
    for error in errors:
        name = error["loc"][0] if error["loc"] else ""
        if name in values and (meant := _mended(values[name], error)) is not None:
            mended[name] = meant
    return mended


def _mended(value: Any, error: Mapping[str, Any]) -> Any:
    kind = error["type"]
    if type(value) not in (str, int, float):
        is_texts = type(value) is list and kind == "string_type" and error["loc"][1:]
        return [str(v) if type(v) is int else v for v in value] if is_texts else None
    text = str(value).strip()
    if kind in ("enum", "literal_error"):
        for quoted, digits in re.findall(r"'([^']*)'|(\d+)", error["ctx"]["expected"]):
            if normal(text) == normal(quoted or digits):
                return quoted or int(digits)
    if kind in ("list_type", "tuple_type", "set_type", "frozen_set_type", "sequence_str"):
        return words(text)
    if kind == "dict_type" and "=" in text:
        return dict(pairs(text))
    if kind == "string_type" and type(value) is int:  # 1.10 would lose its zero
        return text
    if kind == "float_parsing":
        return number(text)
    return seconds(text) if kind == "time_delta_parsing" else None


def _explained(error: Mapping[str, Any], table: Mapping[str, Entry]) -> SettingsError:
    message = error["msg"].removeprefix("Value error, ")
    named = [*error["loc"][:1], *(name for name in table if name and name in message), *table]
    entry = table[next(name for name in named if name in table)]
    if error["type"] in ("enum", "literal_error"):
        return entry.bad_choice(entry.value, re.findall(r"'([^']*)'", error["ctx"]["expected"]))
    if error["type"] in ("float_parsing", "int_parsing"):
        if re.search(r"\d[,' ]\d", str(error["input"])):
            message = "Write one number, with a point for decimals and nothing between thousands"
        elif entry.key.startswith("time_limits."):
            message = "Write seconds, or a number with one of the units ms, s, min and h"
    if not error["loc"]:
        return entry.error(displayed(message))
    return entry.error(f"{displayed(repr(error['input']))} is not valid. {message}.")
