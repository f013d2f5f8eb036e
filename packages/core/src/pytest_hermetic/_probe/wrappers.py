"""The two ways in which a probe sees a call: Python's audit hook, and a wrapper round a function.

Both pass the call to a receiver, which judges it. The code under test must not notice a wrapper, so
it takes on the original's name, signature and kind, and stays out of tracebacks.
"""

import functools
import inspect
from collections.abc import Callable, Container
from sys import _getframe, addaudithook
from types import FunctionType
from typing import Any, Protocol

from _pytest_hermetic_child.disguise import NativeFunction, stand_in
from _pytest_hermetic_child.frames import drop_own_frames, own_frames_dropped
from pytest_hermetic._probe import attributes

__tracebackhide__ = True

Function = Callable[..., Any]
Done = Callable[[], None]

_FORWARD = compile("_hermetic_call(*_hermetic_args, **_hermetic_kwargs)", "<hermetic>", "eval")
_WRAPPING = (__name__, "_pytest_hermetic_child.stage")


class Receiver(Protocol):
    """Where a probe sends the calls that it sees."""

    live: Container[str]
    """The audit events and call targets that matter now. Any other costs one look-up."""

    def receive(
        self, key: str, args: tuple[Any, ...], kwargs: dict[str, Any], inside: str | None
    ) -> Done | None:
        """Raise to refuse the call. If it returns a function, call that when the call has ended.

        `inside` is None if a wrapper saw the call. For an audit event, it is the target of the
        wrapper that has just seen the same call, or empty if none has.
        """


def add_audit_hook(receiver: Receiver) -> None:
    """A hook can't be removed, and it slows every audited call. So add it late, and only once."""

    def hook(event: str, args: tuple[Any, ...]) -> None:
        if event in receiver.live:
            send(event, args)

    def send(event: str, args: tuple[Any, ...]) -> None:
        caller = _getframe(1).f_back
        inside = ""
        if caller is not None and caller.f_globals.get("__name__") in _WRAPPING:
            inside = caller.f_locals.get("target", "")
        del caller
        receiver.receive(event, args, {}, inside)

    addaudithook(hook)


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
    """Call the original from a frame that has the real caller's variables.

    DuckDB looks there for data frames, and sqlite3 aims its warnings at that frame's module.
    """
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
