"""Reading a test's size from its markers.

A test may inherit several sizes: from a parameter, its function, its class and its module. The
nearest one wins. A size that a setting has given counts only if the user has written none.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pytest

from pytest_hermetic._model.sizes import SIZES, TestSize

DESCRIPTIONS = {
    TestSize.SMALL: "no network, disk, process, database or sleep",
    TestSize.MEDIUM: "may use anything on this machine",
    TestSize.LARGE: "may use anything",
    TestSize.XLARGE: "may use anything, under a time limit of its own",
}
BY_PATH = "by_path"
"""The argument of the marker that the `sizes` setting puts on a file."""
BY_NAME = "by_name"
"""The argument of the marker that `sizes_by_marker` or `sizes_by_fixture` puts on a test."""
_NAMES = {size.value: size for size in SIZES}


def size_of(item: pytest.Item) -> TestSize | None:
    mark = size_mark(item)
    return None if mark is None else _NAMES[mark.name]


def size_mark(item: pytest.Item) -> pytest.Mark | None:
    """Return the nearest size marker. Two sizes at one level are a usage error."""
    own = item.own_markers
    if len(own) == 1 and own[0].name in _NAMES and not own[0].kwargs:
        return own[0]
    node: Any = item
    by_setting = None
    while node is not None:
        marks: list[pytest.Mark] = [mark for mark in node.own_markers if mark.name in _NAMES]
        if any(map(is_by_setting, marks)):
            by_setting = by_setting or next(filter(is_by_setting, marks))
            marks = [mark for mark in marks if not is_by_setting(mark)]
        if len(marks) > 1:
            marks = _nearest(node, marks)
            names = {mark.name for mark in marks}
            if len(names) > 1:
                sizes = " and ".join(size for size in SIZES if size in names)
                where = "" if node is item else f", on {node.name}"
                raise pytest.UsageError(
                    f"{item.nodeid} has two sizes at the same level{where}: {sizes}. Keep one."
                )
        if marks:
            return next((mark for mark in marks if "timeout" in mark.kwargs), marks[0])
        node = node.parent
    return by_setting


def is_by_setting(mark: pytest.Mark) -> bool:
    """Whether a setting put the marker there, and not the user."""
    return BY_PATH in mark.kwargs or BY_NAME in mark.kwargs


def timeout_of(item: pytest.Item, mark: pytest.Mark) -> float:
    """Return the marker's own time limit, which is infinite if it sets none."""
    value = mark.kwargs.get("timeout")
    if value is None:
        return math.inf
    try:
        if not isinstance(value, bool) and float(value) > 0:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise pytest.UsageError(
        f"{item.nodeid}: the timeout of @pytest.mark.{mark.name} must be a positive number of "
        f"seconds, not {value!r}."
    )


def hide_overridden_sizes(item: pytest.Item, refresh: Callable[[], None] | None = None) -> None:
    """Keep `-m small` from selecting the medium test of a small module.

    `refresh` brings the test's size up to date, whenever its markers are asked for.
    """
    every = item.iter_markers
    if refresh is None and len({mark.name for mark in every() if mark.name in _NAMES}) < 2:
        return

    def iter_markers(name: str | None = None) -> Iterator[pytest.Mark]:
        if refresh is not None:
            refresh()
        try:
            size = size_of(item)
        except pytest.UsageError:  # It is reported later, if the test is selected.
            return every(name)
        return (mark for mark in every(name) if mark.name == size or mark.name not in _NAMES)

    item.iter_markers = iter_markers  # type: ignore[method-assign]


def selects_by_size(config: pytest.Config) -> bool:
    return any(size in config.getoption("markexpr") for size in _NAMES)


def _nearest(node: object, marks: list[pytest.Mark]) -> list[pytest.Mark]:
    """Return the nearest of one node's marks.

    pytest keeps a parameter's marks among the function's, and a base class's among the subclass's.
    """
    if isinstance(node, pytest.Class):
        declared = {cls: _declared_on(cls) for cls in node.obj.__mro__ if _declared_on(cls)}
        if len(marks) > sum(map(len, declared.values())):
            return marks  # a hook has added one
        hidden = {base for cls in declared for base in cls.__mro__[1:]}
        return [mark for cls, own in declared.items() if cls not in hidden for mark in own]
    parameters = getattr(getattr(node, "callspec", None), "marks", ())
    return _sizes_among(parameters) or marks


def _declared_on(cls: type) -> list[pytest.Mark]:
    marks = vars(cls).get("pytestmark", [])
    return _sizes_among(marks if isinstance(marks, list | tuple) else [marks])


def _sizes_among(marks: Iterable[Any]) -> list[pytest.Mark]:
    return [getattr(mark, "mark", mark) for mark in marks if mark.name in _NAMES]
