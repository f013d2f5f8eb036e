"""What a fixture's own code shows of whether it may run twice."""

import dis
import inspect
from itertools import pairwise
from typing import Any

import pytest

_CALLS = {"CALL", "CALL_KW", "CALL_FUNCTION_EX"}
_CLEANUPS = {"addClassCleanup", "addModuleCleanup", "enterClassContext", "enterModuleContext"}
# pytest makes a fixture of these set-ups and teardowns, also where the teardown is missing.
_WITHOUT_FIXTURE = {
    "class": (("setUpClass", "setup_class"), ("tearDownClass", "teardown_class")),
    "module": (("setUpModule", "setup_module"), ("tearDownModule", "teardown_module")),
}


def function_of(definition: Any) -> Any:
    return inspect.unwrap(definition.func)


def has_teardown(definition: Any, finalizers: int, item: pytest.Item) -> bool:
    """pytest or an async plugin may have added one finalizer that calls nothing."""
    function = function_of(definition)
    is_pytests = str(getattr(function, "__module__", "")).startswith("_pytest.")
    if is_pytests and definition.argname.startswith("_") and definition.scope in _WITHOUT_FIXTURE:
        holder = getattr(item, "cls" if definition.scope == "class" else "module", None)
        set_ups, teardowns = (
            [getattr(holder, name, None) for name in names]
            for names in _WITHOUT_FIXTURE[definition.scope]
        )
        is_written = (
            each and getattr(each, "__module__", "") != "unittest.case" for each in teardowns
        )
        return any(is_written) or any(_CLEANUPS.intersection(_names_in(e)) for e in set_ups)
    if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
        return finalizers > 1 or _calls_after_its_yield(function)
    return finalizers > inspect.iscoroutinefunction(function)


def reads_selection(function: object) -> bool:
    """pytest-django makes no test database unless a selected test wants one."""
    return ("session", "items") in pairwise(_names_in(function))


def _calls_after_its_yield(function: Any) -> bool:
    """An `await` yields too, as does `yield from`, whose generator is taken to have a teardown."""
    steps = [*pairwise(each.opname for each in dis.get_instructions(function))]
    own = (n for n, (last, name) in enumerate(steps) if name == "YIELD_VALUE" and last != "SEND")
    first = next(own, None)
    return first is None or any(name in _CALLS for _, name in steps[first:])


def _names_in(function: object) -> tuple[str, ...]:
    return getattr(getattr(function, "__code__", None), "co_names", ())
