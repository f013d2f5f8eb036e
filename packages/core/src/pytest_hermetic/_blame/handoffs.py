"""Following a test's work into threads, pools, tasks and greenlets.

When a test hands a job to a thread pool, what the job does must be charged to that test. So the job
carries the test's name, as a `Work`. asyncio and trio copy the sender's context, which has the
`Work` in it already. The functions in the tables here do not, so they are wrapped.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from _pytest_hermetic_child.frames import innermost_import, own_frames_dropped
from pytest_hermetic._blame.work import NOBODY, ON_THREAD, Blame, Work
from pytest_hermetic._probe.patches import Patch
from pytest_hermetic._probe.wrappers import Function, disguised

__tracebackhide__ = True

# Each function, with the position and the keywords at which it takes a job.
_TAKE_JOBS: dict[str, tuple[int, tuple[str, ...]]] = {
    "_thread:start_new_thread": (0, ()),
    "concurrent.futures.thread:ThreadPoolExecutor.submit": (1, ()),
    "anyio.to_thread:run_sync": (0, ("func",)),
    "concurrent.futures._base:Future.add_done_callback": (1, ("fn",)),
    "gevent.threadpool:ThreadPool.spawn": (1, ("func",)),
    "eventlet.tpool:execute": (0, ("meth",)),
    # A process pool runs these in a thread of its own, which may be older than the test.
    **{
        f"{package}.pool:Pool.{method}": (4, ("callback", "error_callback"))
        for package in ("multiprocessing", "multiprocess")
        for method in ("apply_async", "map_async", "starmap_async")
    },
    **{
        f"{package}.pool:ThreadPool.{method}": (1, ("func", "callback"))
        for package in ("multiprocessing", "multiprocess")
        for method in ("apply_async", "_map_async", "imap", "imap_unordered")
    },
}
_MAKE_TASKS = ("asyncio.base_events:BaseEventLoop.create_task", "uvloop:Loop.create_task")
# Each function, with the way from its result and arguments to the greenlet. None has run yet.
_MAKE_GREENLETS: dict[str, Function] = {
    "gevent.greenlet:Greenlet.__init__": lambda _, args: args[0],
    "gevent.greenlet:Greenlet.start": lambda _, args: args[0],
    "gevent.greenlet:Greenlet.start_later": lambda _, args: args[0],
    "gevent.hub:spawn_raw": lambda result, _: result,
    "eventlet.greenthread:GreenThread.__init__": lambda _, args: args[0],
    "eventlet.greenthread:_spawn_n": lambda result, _: result[1],
}


def handoffs(blame: Blame[Any]) -> Iterator[Patch]:
    def patch(target: str, wrap: Function, *details: object) -> Patch:
        return Patch(target, functools.partial(wrap, blame, *details), purpose="handoff")

    yield patch("threading:Thread.start", _marks_thread)
    for target in _MAKE_TASKS:
        yield patch(target, _marks_task)
    for target in _TAKE_JOBS:
        yield patch(target, _marks_job, target)
    for target in _MAKE_GREENLETS:
        yield patch(target, _marks_greenlet, target)
    yield patch("gevent.hub:Hub.run", _marks_hub)
    yield patch("eventlet.hubs.hub:BaseHub.run", _marks_hub)
    yield patch("gevent.baseserver:BaseServer.start", _marks_server)
    yield patch("gevent.baseserver:BaseServer.do_handle", _serves_as_marked)


class _Job:
    """Wraps a function, so that it works for the tests that handed it on."""

    def __init__(self, function: Function, blame: Blame[Any], work: Work[Any]) -> None:
        self._function = function
        self._blame = blame
        self._work = work

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        token = self._blame.work.set(self._work)
        try:
            with own_frames_dropped:
                return self._function(*args, **kwargs)
        finally:
            self._blame.work.reset(token)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)

    def __repr__(self) -> str:
        return repr(self._function)

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (self._function,)  # the test means nothing in another process


def _handed_on(blame: Blame[Any]) -> Work[Any]:
    """Return whom a new job works for. One that an import starts works for nobody."""
    work = blame.current()
    return NOBODY if work.tests and innermost_import() is not None else work


def _marks_job(blame: Blame[Any], target: str, original: Function) -> Function:
    position, keywords = _TAKE_JOBS[target]

    def marked(args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[Any, ...]:
        if not blame.tests:
            return args
        for name in keywords:
            if callable(kwargs.get(name)):
                kwargs[name] = _Job(kwargs[name], blame, _handed_on(blame))
        if len(args) > position and callable(args[position]):
            job = _Job(args[position], blame, _handed_on(blame))
            return (*args[:position], job, *args[position + 1 :])
        return args

    def call(*args: Any, **kwargs: Any) -> Any:
        with own_frames_dropped:
            return original(*marked(args, kwargs), **kwargs)

    async def call_async(*args: Any, **kwargs: Any) -> Any:
        with own_frames_dropped:
            return await call(*args, **kwargs)

    return disguised(target, original, call, call_async)


def _marks_thread(blame: Blame[Any], original: Function) -> Function:
    blame.find_threads()

    @functools.wraps(original)
    def start(self: Any) -> Any:
        if not blame.tests:
            return original(self)
        work = vars(self).setdefault(ON_THREAD, _handed_on(blame))
        # From Python 3.14 the new thread may inherit this context, which must then agree.
        with own_frames_dropped:
            return _Job(original, blame, work)(self)

    return start


def _marks_task(blame: Blame[Any], original: Function) -> Function:
    @functools.wraps(original)
    def create_task(self: Any, coro: Any, **kwargs: Any) -> Any:
        task = original(self, coro, **kwargs)
        # anyio runs one test after another inside a single task, which belongs to none of them.
        if not getattr(coro, "__qualname__", "").startswith("TestRunner."):
            with contextlib.suppress(TypeError):  # a task factory may return anything
                blame.tasks[task] = blame.current().tests
        return task

    return create_task


def _marks_greenlet(blame: Blame[Any], target: str, original: Function) -> Function:
    find = _MAKE_GREENLETS[target]

    def call(*args: Any, **kwargs: Any) -> Any:
        result = original(*args, **kwargs)
        greenlet = find(result, args)
        if not greenlet:  # one that is running already stays whose it was
            blame.mark_greenlet(greenlet, _handed_on(blame) if blame.tests else NOBODY)
        hub = greenlet.parent
        if hub is not None and hub.parent is not None and ON_THREAD not in hub.__dict__:
            blame.mark_greenlet(hub, NOBODY)
        return result

    return disguised(target, original, call)


def _marks_hub(blame: Blame[Any], original: Function) -> Function:
    """A hub is every greenlet's event loop, so it works for nobody, whoever starts it."""

    @functools.wraps(original)
    def run(self: Any, *args: Any, **kwargs: Any) -> Any:
        blame.mark_greenlet(getattr(self, "greenlet", self), NOBODY)  # gevent's hub is one itself
        return original(self, *args, **kwargs)

    return run


def _marks_server(blame: Blame[Any], original: Function) -> Function:
    @functools.wraps(original)
    def start(self: Any) -> Any:
        vars(self)[ON_THREAD] = _handed_on(blame) if blame.tests else NOBODY
        return original(self)

    return start


def _serves_as_marked(blame: Blame[Any], original: Function) -> Function:
    """The hub spawns a server's handlers, which work for whoever started the server."""

    @functools.wraps(original)
    def do_handle(self: Any, *args: Any) -> Any:
        return _Job(original, blame, vars(self).get(ON_THREAD, NOBODY))(self, *args)

    return do_handle
