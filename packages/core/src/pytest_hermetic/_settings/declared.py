"""Reading a setting's value as the type that its field declares.

An ini file or a flag gives only text, and the manual allows several spellings of a value. So
`a, b` may stand for a list, `0,5` for a number, and `STRICT` for a choice. `as_declared` turns such
a spelling into its type. It refuses nothing: that is for pydantic.
"""

import dataclasses
import operator
from collections.abc import Mapping, Sequence
from datetime import timedelta
from enum import EnumType
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from pytest_hermetic._settings.entries import normal, pairs, words
from pytest_hermetic._settings.values import number, seconds

T = TypeVar("T")

_LISTS = (list, tuple, set, frozenset, Sequence)
_BOUNDS = {"gt": operator.gt, "ge": operator.ge, "lt": operator.lt, "le": operator.le}


def types_of(cls: type[Any]) -> dict[str, Any]:
    """Return the type of each field of a dataclass or a pydantic model."""
    if not dataclasses.is_dataclass(cls):
        return {name: field.annotation for name, field in cls.model_fields.items()}
    try:
        return get_type_hints(cls)
    except NameError:  # A quoted type is imported only for type checkers.
        return {field.name: field.type for field in dataclasses.fields(cls)}


def takes_several(kind: Any) -> bool:
    return any((get_origin(each) or each) in (*_LISTS, dict) for each in _members(kind))


def choices_of(kind: Any) -> list[Any]:
    """Return the values of a `Literal` or an enum. Any other type has none."""
    choices: list[Any] = []
    for member in _members(kind):
        if get_origin(member) is Literal:
            choices += get_args(member)
        elif isinstance(member, EnumType):
            choices += [each.value for each in member.__members__.values()]  # type: ignore[var-annotated]
    return choices


def as_declared(kind: Any, value: Any) -> Any:
    """Return the value unchanged if it has the type already, or is no spelling of it."""
    if _has_type(kind, value):
        return value
    for member in _members(kind):
        if type(value) is list:
            meant = _list_as(member, value)
        elif type(value) in (str, int, float):
            meant = _single_as(member, value)
        else:
            meant = None
        if meant is not None:
            return meant
    return value


def _list_as(kind: Any, values: list[Any]) -> Any:
    if (get_origin(kind) or kind) not in _LISTS:
        return None
    item_type, *others = get_args(kind) or [Any]
    if others in ([], [...]):
        values = [as_declared(item_type, each) for each in values]
    return tuple(values) if get_origin(kind) is tuple else values


def _single_as(kind: Any, value: str | float) -> Any:
    if get_origin(kind) is Annotated:
        return as_declared(get_args(kind)[0], value)
    text = str(value)
    origin = get_origin(kind) or kind
    if origin in _LISTS:
        return _list_as(kind, words(text))
    if origin in (dict, Mapping) and "=" in text:
        return dict(pairs(text))
    if kind is float:
        return number(text)
    if kind is timedelta:
        return seconds(text)
    if kind is bool:
        return {"true": True, "false": False}.get(text.lower())
    if kind is int and text.isdecimal():
        return int(text)
    if kind is str and type(value) is int:  # A float would not do: 1.10 has lost its zero.
        return text
    return next((each for each in choices_of(kind) if normal(str(each)) == normal(text)), None)


def plainly(cls: type[T], values: Mapping[str, Any]) -> T | None:
    """Make a plain dataclass whose values all have their types, or else return None.

    That is the usual case, and it saves the 100 ms that pydantic takes to load.
    """
    if not dataclasses.is_dataclass(cls) or any("pydantic" in name for name in dir(cls)):
        return None
    for field in dataclasses.fields(cls):
        if field.name in values and not _is_valid(field, values[field.name]):
            return None
    try:
        return cls(**values)
    except Exception:
        return None  # pydantic meets the error again, and it is explained there.


def _is_valid(field: "dataclasses.Field[Any]", value: Any) -> bool:
    if type(field.default).__module__.startswith("pydantic") or not _has_type(field.type, value):
        return False
    bounds = field.metadata.items()
    return all(name in _BOUNDS and _BOUNDS[name](value, bound) for name, bound in bounds)


def _has_type(kind: Any, value: Any) -> bool:
    """Only simple types are known here. For any other, the answer is no."""
    origin = get_origin(kind)
    parts = get_args(kind)
    if origin in (Union, UnionType):
        return any(_has_type(member, value) for member in _members(kind))
    if origin is Literal:
        return type(value) is str and value in parts
    if origin is dict and type(value) is dict:
        return parts[0] is str and all(_has_type(parts[1], each) for each in value.values())
    if origin is type(value) and (origin is list or parts[1:] == (...,)):
        return all(_has_type(parts[0], each) for each in value)
    return kind in (str, bool, int, float) and type(value) is kind


def _members(kind: Any) -> list[Any]:
    """Return the types of a union, apart from None. Any other type is its own one member."""
    if get_origin(kind) in (Union, UnionType):
        return [each for each in get_args(kind) if each is not NoneType]
    return [kind]
