"""Following a test's work into threads, pools and tasks.

asyncio's and trio's worker threads, and jobs sent to a loop in another thread, run in a copy of
the sender's context, which carries the ticket. The functions here are the ones that don't.
"""

import contextlib
import functools
from typing import Any

from pytest_hermetic._blame import owners, stack
from pytest_hermetic._intercept.patches import Patch
from pytest_hermetic._intercept.wrappers import Function, disguised

__tracebackhide__ = True


class _Job:
    def __init__(self, function: Function, ticket: owners.Ticket) -> None:
        self._function, self._ticket = function, ticket

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        token = owners.carried.set(self._ticket)
        try:
            return self._function(*args, **kwargs)
        finally:
            owners.carried.reset(token)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)

    def __repr__(self) -> str:
        return repr(self._function)

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (self._function,)  # a ticket means nothing in another interpreter


def _ticket() -> owners.Ticket:
    ticket = owners.current()
    return owners.NOBODY if ticket.claims and stack.is_importing() else ticket


def _passes_job(target: str, position: int, *keywords: str) -> Patch:
    """Patch a function that takes a job at this position, or under these keywords."""

    def ticketed(args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[Any, ...]:
        if not owners.running:
            return args
        for name in keywords:
            if callable(kwargs.get(name)):
                kwargs[name] = _Job(kwargs[name], _ticket())
        if len(args) > position and callable(args[position]):
            return (*args[:position], _Job(args[position], _ticket()), *args[position + 1 :])
        return args

    def wrap(original: Function) -> Function:
        def call(*args: Any, **kwargs: Any) -> Any:
            args = ticketed(args, kwargs)
            return original(*args, **kwargs)

        async def call_async(*args: Any, **kwargs: Any) -> Any:
            args = ticketed(args, kwargs)
            return await original(*args, **kwargs)

        return disguised(target, original, call, call_async)

    return Patch(target, wrap, purpose="handoff")


def _stamps_thread(original: Function) -> Function:
    @functools.wraps(original)
    def start(self: Any) -> Any:
        if not owners.running:
            return original(self)
        ticket = vars(self).setdefault(owners.STAMP, _ticket())
        # From Python 3.14 the new thread may inherit this context, which must then agree.
        return _Job(original, ticket)(self)

    return start


def _stamps_task(original: Function) -> Function:
    @functools.wraps(original)
    def create_task(self: Any, coro: Any, **kwargs: Any) -> Any:
        task = original(self, coro, **kwargs)
        # anyio runs one test after another inside a single task, which belongs to none of them.
        if not getattr(coro, "__qualname__", "").startswith("TestRunner."):
            with contextlib.suppress(TypeError):  # a task factory may return anything
                owners.task_claims[task] = owners.current().claims
        return task

    return create_task


HANDOFFS = (
    Patch("threading:Thread.start", _stamps_thread, purpose="handoff"),
    Patch("asyncio.base_events:BaseEventLoop.create_task", _stamps_task, purpose="handoff"),
    Patch("uvloop:Loop.create_task", _stamps_task, purpose="handoff"),
    _passes_job("_thread:start_new_thread", 0),
    _passes_job("concurrent.futures.thread:ThreadPoolExecutor.submit", 1),
    _passes_job("anyio.to_thread:run_sync", 0, "func"),
    _passes_job("concurrent.futures._base:Future.add_done_callback", 1, "fn"),
    *(
        _passes_job(f"multiprocessing.pool:ThreadPool.{method}", 1, "func", "callback")
        for method in ("apply_async", "_map_async", "imap", "imap_unordered")
    ),
)
