"""Finding which of the running tests the current thread or task works for.

A probe sees calls from every thread, and many are no test's doing. The rule has two parts. The
thread that runs a test works for it while the test's own code is running. Any other thread, task or
greenlet works for a test only if that test started it or gave it the job, which left a `Work` on
it.
"""

import contextvars
import sys
import weakref
from _thread import get_ident
from collections.abc import Callable, Mapping
from typing import Any, Generic, Protocol, TypeVar

from pytest_hermetic._model.states import State

ON_THREAD = "_hermetic_work"
"""The attribute that holds the `Work` of a thread, a greenlet or a server."""

NO_THREAD = 0
"""A test's `thread` in a child process. There every thread works for it, unless for `NOBODY`."""


class Test(Protocol):
    thread: int
    state: State


T = TypeVar("T", bound=Test)


class Work(Generic[T]):
    """Whom some code works for. It goes along when a test hands work to another thread."""

    __slots__ = ("tests", "within")

    def __init__(self, tests: tuple[T, ...] = (), within: Mapping[T, Any] | None = None) -> None:
        self.tests = tests
        self.within = within
        """For each test, the violation within which this code runs. It adds no second one."""

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, ()  # A test may pickle its context's values.


NOBODY: Work[Any] = Work()
_UNMARKED: Work[Any] = Work()
_NO_THREADS: Mapping[int, object] = {}


class Blame(Generic[T]):
    def __init__(self) -> None:
        self.tests: tuple[T, ...] = ()
        """Innermost first. There are several when a test runs pytest, or a blocker of its own."""
        self.work: contextvars.ContextVar[Work[T] | None] = contextvars.ContextVar("hermetic")
        self.tasks: weakref.WeakKeyDictionary[Any, tuple[T, ...]] = weakref.WeakKeyDictionary()
        """The tests that started each asyncio task."""
        self._any_task = vars(self.tasks)["data"]  # far quicker to ask than the dictionary itself
        self._threads: Mapping[int, object] = _NO_THREADS
        self._greenlet: Callable[[], Any] | None = None
        """Returns the running greenlet. It is None until one has been marked."""

    def find_threads(self) -> None:
        """Get Python's table of threads, since a test can patch `current_thread`."""
        if self._threads is _NO_THREADS:
            self._threads = vars(sys.modules["threading"])["_active"]

    def unmark_threads(self) -> None:
        """At the end of a run, take the marks off the threads that are left.

        A mark leads to all of pytest's objects. Python never finalizes what a daemon thread can
        reach, so a test's temporary files would stay on the disk.
        """
        if not self.tests:
            for thread in [*self._threads.values()]:
                vars(thread).pop(ON_THREAD, None)

    def add(self, test: T) -> None:
        self.tests = test, *self.tests
        task = _current_task() if self._any_task else None
        if task is not None:  # The test runs in this task, so it is the test's own from now on.
            self.tasks.pop(task, None)
        if self._greenlet is not None:
            self._greenlet().__dict__[ON_THREAD] = None

    def mark_greenlet(self, greenlet: object, work: Work[T]) -> None:
        """Treat the greenlet, with any unmarked ones under it, as a thread doing this work."""
        self._greenlet = self._greenlet or sys.modules["greenlet"].getcurrent
        greenlet.__dict__[ON_THREAD] = work

    def remove(self, test: T) -> None:
        self.tests = () if self.tests == (test,) else tuple(e for e in self.tests if e is not test)
        if self.tests:
            self.mark_context()

    def mark_context(self) -> None:
        """After a change of state, put the work in the context, for new tasks to inherit."""
        tests = self.tests
        if len(tests) == 1:
            self.work.set(Work(tests) if tests[0].state.charged else None)
        else:
            self.work.set(self.current() if self.tests else None)

    def current(self) -> Work[T]:
        """Return the calling code's work, without the tests that have ended."""
        green = None if self._greenlet is None else _work_of(self._greenlet)
        work: Any = (
            self.work.get(None)
            or green
            or getattr(self._threads.get(get_ident()), ON_THREAD, _UNMARKED)
        )
        tests: tuple[T, ...] = ()
        for test in self.tests:
            if green is not None or test.thread != get_ident():
                is_childs = test.thread == NO_THREAD and work is not NOBODY
                if test in work.tests or is_childs:
                    tests += (test,)
            elif test.state.charged and not (self._any_task and self._in_foreign_task(test)):
                tests += (test,)
        return work if tests == work.tests else Work(tests, work.within)

    def _in_foreign_task(self, test: T) -> bool:
        """Whether the current task is not this test's. Fixtures may share its event loop."""
        task = _current_task()
        return task is not None and test not in self.tasks.get(task, (test,))


def _work_of(current: Callable[[], Any]) -> Work[Any] | None:
    try:
        greenlet = current()
    except RuntimeError:  # Python is shutting down
        return None
    while greenlet is not None and ON_THREAD not in greenlet.__dict__:
        greenlet = greenlet.parent
    return None if greenlet is None else greenlet.__dict__[ON_THREAD]


def _current_task() -> object:
    events = sys.modules.get("asyncio.events")
    tasks = sys.modules.get("asyncio.tasks")
    loop = events._get_running_loop() if events and hasattr(tasks, "current_task") else None
    return tasks.current_task(loop) if tasks and loop else None
