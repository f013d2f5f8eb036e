"""The `override_dependency` fixture: it sets a FastAPI app's overrides, and undoes them."""

import functools
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_UNSET: Any = object()


class Overrides:
    def __init__(self) -> None:
        self._earlier: list[tuple[Any, Any, Any]] = []

    def set(
        self, app: Any, dependency: Any, replacement: Any = _UNSET, *, value: Any = _UNSET
    ) -> None:
        """Override ``dependency`` until the test ends.

        A callable ``replacement`` is called as a dependency is. Anything else, a mock, or
        whatever is given as ``value``, is injected as it is.
        """
        __tracebackhide__ = True
        from fastapi.params import Depends

        if (replacement is _UNSET) == (value is _UNSET):
            raise TypeError("override_dependency takes either a replacement or value=")
        if isinstance(dependency, Depends):
            dependency = dependency.dependency
        if not callable(dependency):
            raise TypeError(
                "override_dependency needs the function, class or security scheme that was "
                f"given to Depends, not a {type(dependency).__name__}"
            )
        if callable(replacement) and not _is_mock(replacement):
            provider = _from_callable(replacement)
        else:
            provider = _from_value(replacement if value is _UNSET else value)
        self._earlier.append((app, dependency, app.dependency_overrides.get(dependency, _UNSET)))
        app.dependency_overrides[dependency] = provider

    def undo(self) -> None:
        while self._earlier:
            app, dependency, earlier = self._earlier.pop()
            if earlier is _UNSET:
                app.dependency_overrides.pop(dependency, None)
            else:
                app.dependency_overrides[dependency] = earlier


def _is_mock(candidate: object) -> bool:
    modules = filter(None, map(sys.modules.get, ("unittest.mock", "mock")))
    return any(isinstance(candidate, module.NonCallableMock) for module in modules)


def _from_value(value: object) -> Callable[..., Any]:
    __tracebackhide__ = True
    if inspect.iscoroutine(value):
        value.close()
        raise TypeError(
            "a coroutine can be awaited only once: pass override_dependency the function "
            f"{value.__name__} itself, without calling it"
        )

    async def provide() -> object:
        return value

    return provide


def _from_callable(function: Callable[..., Any]) -> Callable[..., Any]:
    if not _is_plain(function):
        return function
    from fastapi.concurrency import run_in_threadpool

    # FastAPI awaits by how a function was declared, so `lambda: fetch_user()` would inject the
    # coroutine itself: a true value, which passes for a user.
    @functools.wraps(function, updated=())
    async def provide(**arguments: Any) -> Any:
        result = await run_in_threadpool(functools.partial(function, **arguments))
        # Not every awaitable: clients and pools are often awaitable too.
        return await result if inspect.iscoroutine(result) else result

    provide.__signature__ = _signature(function)  # type: ignore[attr-defined]
    return provide


def _is_plain(function: Any) -> bool:
    """Tell a plain function from those that FastAPI awaits, iterates or instantiates."""
    if inspect.isroutine(function) and inspect.iscoroutinefunction(function):
        return False
    while isinstance(function, functools.partial):
        function = function.func
    kinds = inspect.isgeneratorfunction, inspect.isasyncgenfunction
    forms = function, inspect.unwrap(function), type(function).__call__
    return not inspect.isclass(function) and not any(kind(form) for kind in kinds for form in forms)


def _signature(function: Callable[..., Any]) -> inspect.Signature:
    try:
        signature = inspect.signature(function)
    except ValueError:  # Some builtins have none.
        return inspect.Signature()
    # Older FastAPI would look up string annotations in this module, not in the function's.
    with suppress(NameError):
        signature = inspect.signature(function, eval_str=True)
    # FastAPI would demand query parameters called args and kwargs.
    named = [
        parameter
        for parameter in signature.parameters.values()
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]
    return signature.replace(parameters=named)
