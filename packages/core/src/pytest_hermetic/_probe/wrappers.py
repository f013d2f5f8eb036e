"""Wrappers that report a call, and otherwise pass for the original."""

import functools
import inspect
from collections.abc import Callable
from sys import _getframe
from types import FunctionType
from typing import Any

from _pytest_hermetic_child.disguise import NativeFunction, stand_in
from _pytest_hermetic_child.frames import drop_own_frames, own_frames_dropped
from pytest_hermetic._probe import attributes
from pytest_hermetic._probe.receiver import Receiver

__tracebackhide__ = True

Function = Callable[..., Any]

_FORWARD = compile("_hermetic_call(*_hermetic_args, **_hermetic_kwargs)", "<hermetic>", "eval")


def probed(receiver: Receiver, target: str, inspects_caller: bool, original: Function) -> Function:
    """Wrap `original` so that the receiver sees each call first, while `target` is live."""
    original = _callable_when_replaced(target, original)

    def call(*args: Any, **kwargs: Any) -> Any:
        done = None
        try:
            if target in receiver.live:
                done = receiver.receive(target, args, kwargs, None)
                if inspects_caller:
                    return _call_as_caller(original, args, kwargs)
            return original(*args, **kwargs)
        except BaseException as error:
            drop_own_frames(error)
            raise
        finally:
            if done is not None:
                done()

    async def call_async(*args: Any, **kwargs: Any) -> Any:
        done = receiver.receive(target, args, kwargs, None) if target in receiver.live else None
        try:
            with own_frames_dropped:
                return await original(*args, **kwargs)
        finally:
            if done is not None:
                done()

    return disguised(target, original, call, call_async, receiver)


def noted(
    notify: Callable[[str], None], target: str, note: Function, original: Function
) -> Function:
    """Wrap `original` so that `note` sees each result."""
    original = _callable_when_replaced(target, original)

    def seen(result: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        try:
            note(result, *args, **kwargs)
        except Exception as error:
            lacking = f", for {error.name}" if isinstance(error, AttributeError) else ""
            notify(f"The probe on the result of {target} raised {type(error).__name__}{lacking}.")
        return result

    def call(*args: Any, **kwargs: Any) -> Any:
        assert target  # keeps the name in this frame, where the audit hook looks for it
        try:
            result = original(*args, **kwargs)
        except BaseException as error:
            drop_own_frames(error)
            raise
        return seen(result, args, kwargs)

    async def call_async(*args: Any, **kwargs: Any) -> Any:
        with own_frames_dropped:
            result = await original(*args, **kwargs)
        return seen(result, args, kwargs)

    return disguised(target, original, call, call_async)


def disguised(
    target: str,
    original: Function,
    call: Function,
    call_async: Function | None = None,
    receiver: Receiver | None = None,
) -> Function:
    """Give `call` the looks of `original`: its name, its signature, and whether it binds."""
    if call_async is not None and inspect.iscoroutinefunction(original):
        return functools.wraps(original)(call_async)
    if type(original) is FunctionType:
        return functools.wraps(original)(call)
    wrapper: Function = stand_in(target, original, call, receiver)
    return wrapper


def _callable_when_replaced(target: str, original: Function) -> Function:
    if not attributes.is_native_new(original):
        return original
    return NativeFunction(target, original, attributes.constructor(original))


def _call_as_caller(original: Function, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    # DuckDB finds data frames among its caller's variables; sqlite3 aims warnings at its caller.
    caller = _getframe(1).f_back
    if caller is None:
        return original(*args, **kwargs)
    names = dict(caller.f_locals, __tracebackhide__=True)
    names.update(_hermetic_call=original, _hermetic_args=args, _hermetic_kwargs=kwargs)
    try:
        return eval(_FORWARD, caller.f_globals, names)
    except BaseException as error:
        forwarded = error.__traceback__ and error.__traceback__.tb_next
        BaseException.with_traceback(error, forwarded and forwarded.tb_next)
        raise
