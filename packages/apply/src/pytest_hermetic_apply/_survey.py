"""A marker on a class or module also reaches the tests that this run did not select.

So this module records every test that pytest collects, with the function, class and module behind
it. It reads their `__dict__` directly, since asking a user's object for an attribute can run code.
"""

import contextlib
import functools
import inspect
import os
import sys
import unittest
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from types import FunctionType, ModuleType
from typing import Any

import pytest

from pytest_hermetic import TestSize
from pytest_hermetic_apply._facts import (
    BY_FIXTURE,
    BY_MARKER,
    BY_PATH,
    Address,
    ClassFacts,
    Code,
    Collected,
    FunctionFacts,
    Level,
    ModuleFacts,
    Name,
    Subject,
    Survey,
    digest,
)

_Node = pytest.Item | pytest.Collector
_SIZES = {size.value: size for size in TestSize}
_LONGEST_CHAIN = 50
# These say nothing of a size, and may go with one only by chance.
_COMMON = {
    *("anyio", "asyncio", "filterwarnings", "parametrize", "skip", "skipif", "usefixtures"),
    *("caplog", "capsys", "mocker", "monkeypatch", "request", "tmp_path_factory", "xfail"),
    *_SIZES,
}


class Surveyor:
    """Sees each collector's children before node ids, ``-k`` or ``--lf`` thin them out."""

    def __init__(self) -> None:
        self._survey = Survey()
        self._children: list[tuple[tuple[Path, str], _Node]] = []
        self._opened: set[tuple[Path, str]] = set()
        self._modules: dict[str, ModuleType] = {}
        self._functions: dict[tuple[int, str], FunctionFacts | None] = {}
        self._classes: dict[int, ClassFacts] = {}
        self._real_path = functools.cache(self._fingerprint)

    def before(self, collector: pytest.Collector) -> None:
        if isinstance(collector, pytest.Module):
            self._real_path(str(collector.path))

    def after(self, collector: pytest.Collector, report: pytest.CollectReport) -> None:
        if not report.passed:
            return
        self._opened.add((collector.path, collector.nodeid))
        self._children += [((child.path, child.nodeid), child) for child in report.result]
        module = _module_of(collector)
        if module is not None:
            self._modules[module.__name__] = module
            if type(collector).__name__ != "DoctestModule":
                self._survey.modules.add(str(collector.path))

    def finish(self, selected: Sequence[pytest.Item]) -> Survey:
        # A file named twice on the command line is collected twice, and only one copy of an item
        # runs. The keys date from collection, since plugins rename items afterwards.
        chosen = set(map(id, selected))
        taken = {key for key, node in self._children if id(node) in chosen}
        others = {key: node for key, node in self._children if key not in taken}
        tests = self._survey.tests
        tests += map(self._describe, selected)
        for key, node in others.items():
            if isinstance(node, pytest.Item):
                tests.append(self._describe(node))
            elif isinstance(node, pytest.Class) and key not in self._opened:
                outer = tuple(map(self._level, reversed(node.listchain()[:-1])))
                tests += self._unopened(node, node.nodeid, (node.obj,), outer)
        return self._survey

    def _describe(self, item: pytest.Item) -> Collected:
        outer = tuple(map(self._level, reversed(item.listchain()[:-1])))
        of_parameter = getattr(getattr(item, "callspec", None), "marks", [])
        own = list(item.own_markers)
        for mark in of_parameter:
            own = _without(own, mark)
        name = item.nodeid
        function = None
        if isinstance(item, pytest.Function) and item.parent is not None:
            name = f"{item.parent.nodeid}::{item.originalname}"
            holder = item.cls if isinstance(item.parent, pytest.Class) else _module_of(item.parent)
            function = self._function(holder, item.originalname)
        levels = (Level(_sizes(of_parameter), None, True), Level(_sizes(own), function), *outer)
        return Collected(
            item.nodeid,
            name,
            self._real_path(str(item.path)),
            levels,
            _setting_size(item),
            is_sized_by_name=any("by_name" in mark.kwargs for mark in item.own_markers),
            names=_names(item),
        )

    def _unopened(
        self, node: pytest.Class, nodeid: str, nesting: tuple[type, ...], outer: tuple[Level, ...]
    ) -> Iterator[Collected]:
        """List the tests of a class that pytest did not open, without running its hooks."""
        cls = nesting[-1]
        marks = [mark for base in cls.__mro__ for mark in _marks(vars(base))]
        levels = (Level(_sizes(marks), self._class(cls)), *outer)
        members = {name: it for base in reversed(cls.__mro__) for name, it in vars(base).items()}
        for name, member in members.items():
            child = f"{nodeid}::{name}"
            if issubclass(type(member), type):
                if member not in nesting and (node.classnamefilter(name) or _is_case(member)):
                    yield from self._unopened(node, child, (*nesting, member), levels)
            elif node.istestfunction(member, name) or (
                _is_case(cls) and name.startswith(("test", "runTest")) and callable(member)
            ):
                own = _sizes(_marks(_attributes(_unbound(member))))
                nearest = Level(own, self._function(cls, name))
                path = self._real_path(str(node.path))
                yield Collected(child, child, path, (nearest, *levels), _setting_size(node))

    def _level(self, node: Any) -> Level:
        subject: Subject = None
        module = _module_of(node)
        if isinstance(node, pytest.Class):
            subject = self._class(node.obj)
        elif module is not None:
            marks = vars(module).get("pytestmark")
            shape = None if marks is None else isinstance(marks, list | tuple)
            subject = ModuleFacts(self._real_path(str(node.path)), shape)
        return Level(_sizes(node.own_markers), subject)

    def _class(self, cls: type) -> ClassFacts:
        if id(cls) not in self._classes:
            own, *bases = map(self._class_address, cls.__mro__)
            self._classes[id(cls)] = ClassFacts(own, tuple(filter(None, bases)))
        return self._classes[id(cls)]

    def _class_address(self, cls: type) -> Address | None:
        members = [link for member in vars(cls).values() for link in _chain(_unbound(member))]
        address = self._address(cls.__module__, cls.__qualname__, members)
        line = vars(cls).get("__firstlineno__")
        if address and line:
            return address._replace(lines=frozenset([line]))
        return address

    def _function(self, holder: object, name: str) -> FunctionFacts | None:
        owners = holder.__mro__ if isinstance(holder, type) else (holder,)
        owner = next((owner for owner in owners if name in _attributes(owner)), None)
        if owner is None:
            return None
        if (id(owner), name) not in self._functions:
            self._functions[id(owner), name] = self._inspect(owner, name)
        return self._functions[id(owner), name]

    def _inspect(self, owner: Any, name: str) -> FunctionFacts:
        function = _unbound(vars(owner)[name])
        chain = _chain(function)
        plain = isinstance(function, FunctionType)
        is_named = plain and self._lookup(function.__module__, function.__qualname__) is function
        if is_named:
            home = (function.__module__, function.__qualname__)
        elif isinstance(owner, type):
            home = (owner.__module__, f"{owner.__qualname__}.{name}")
        else:
            home = (owner.__name__, name)
        return FunctionFacts(
            address=self._address(*home, [*chain, *_enclosed(function)]),
            generated=not is_named,
            markable=plain and function.__name__ != "<lambda>",
            codes=self._codes(chain),
            identities=tuple(map(id, chain)),
        )

    def _module(self, name: str) -> object:
        return self._modules.get(name) or sys.modules.get(name)

    def _lookup(self, module: str, qualname: str) -> object:
        found = self._module(module)
        for name in qualname.split("."):
            found = _attributes(found).get(name)
        return _unbound(found)

    def _address(self, module: str, qualname: str, inside: Iterable[object]) -> Address | None:
        file = _attributes(self._module(module)).get("__file__")
        if not isinstance(file, str):
            return None
        path = self._real_path(file)
        lines = frozenset(code.line for code in self._codes(inside) if code.path == path)
        return Address(path, tuple(qualname.replace(".<locals>", "").split(".")), lines)

    def _codes(self, functions: Iterable[object]) -> tuple[Code, ...]:
        return tuple(
            Code(self._real_path(_file_of(it)), it.__code__.co_firstlineno, it.__code__.co_name)
            for it in functions
            if type(it) is FunctionType
        )

    def _fingerprint(self, file: str) -> str:
        path = os.path.realpath(file)
        if path not in self._survey.digests:
            with contextlib.suppress(OSError, ValueError):
                self._survey.digests[path] = digest(Path(path).read_bytes())
        return path


def _module_of(node: object) -> ModuleType | None:
    """Return the module whose ``pytestmark`` a collector has read, and never import one."""
    if not isinstance(node, pytest.Module) or isinstance(node.parent, pytest.Module):
        return None
    module = vars(node).get("_obj")
    return module if isinstance(module, ModuleType) else None


def _file_of(function: FunctionType) -> str:
    # Cached bytecode that was copied along with a project still names the old folder.
    compiled = function.__code__.co_filename
    loaded = function.__globals__.get("__file__")
    same = isinstance(loaded, str) and os.path.basename(loaded) == os.path.basename(compiled)
    return str(loaded) if same else compiled


def _attributes(value: object) -> Any:
    # Class attributes can be lazy proxies, which run arbitrary code when asked for anything.
    try:
        return object.__getattribute__(value, "__dict__")
    except Exception:
        return {}


def _unbound(member: Any) -> Any:
    return member.__func__ if type(member) in (staticmethod, classmethod) else member


def _chain(function: object) -> list[object]:
    chain: list[object] = []
    while function is not None and len(chain) < _LONGEST_CHAIN:
        chain.append(function)
        attributes = _attributes(function)
        given = _attributes(attributes.get("hypothesis")).get("inner_test")
        function = attributes.get("__wrapped__", given)
    return chain


def _enclosed(function: object) -> Iterator[object]:
    """Yield what a wrapper made without ``functools.wraps`` holds on to."""
    if inspect.isfunction(function):
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):
                yield from _chain(cell.cell_contents)


def _is_case(cls: type) -> bool:
    return issubclass(cls, unittest.TestCase)


def _marks(attributes: Any) -> list[Any]:
    marks = attributes.get("pytestmark", [])
    return marks if isinstance(marks, list) else [marks]


def _without(marks: list[pytest.Mark], unwanted: object) -> list[pytest.Mark]:
    """Drop one occurrence: a function and its parameter can hold the very same mark."""
    index = next((i for i, mark in enumerate(marks) if mark is unwanted), len(marks))
    return marks[:index] + marks[index + 1 :]


def _names(item: pytest.Item) -> frozenset[Name]:
    parameters = getattr(getattr(item, "callspec", None), "params", ())
    names = [(BY_MARKER, mark.name) for mark in item.iter_markers()]
    names += ((BY_FIXTURE, it) for it in getattr(item, "fixturenames", ()) if it not in parameters)
    names = [it for it in names if it[1] not in _COMMON and not it[1].startswith("_")]
    folders = PurePosixPath(item.nodeid.partition("::")[0]).parents[:-1]
    return frozenset([*names, *((BY_PATH, str(folder)) for folder in folders)])


def _is_by_setting(mark: object) -> bool:
    return not {"by_path", "by_name"}.isdisjoint(getattr(mark, "kwargs", ()))


def _setting_size(node: _Node) -> TestSize | None:
    marks = (mark for each in reversed(node.listchain()) for mark in each.own_markers)
    return next((_SIZES[it.name] for it in marks if it.name in _SIZES and _is_by_setting(it)), None)


def _sizes(marks: Iterable[object]) -> frozenset[TestSize]:
    names = (getattr(mark, "name", "") for mark in marks if not _is_by_setting(mark))
    return frozenset(_SIZES[name] for name in names if name in _SIZES)
