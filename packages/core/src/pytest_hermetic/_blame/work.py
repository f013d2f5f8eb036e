"""Which running tests the executing code works for."""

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
"""In a child process no thread is the test's own, and all work for it unless they are nobody's."""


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
        """For each test, the violation, already recorded, that the work is a part of."""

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
        """Not by `current_thread`, which a test can patch. A child may never import `threading`."""
        if self._threads is _NO_THREADS:
            self._threads = vars(sys.modules["threading"])["_active"]

    def unmark_threads(self) -> None:
        """Python never finalizes what a daemon thread can reach, such as a temporary file.

        From its mark, that is all of pytest's objects and whatever tests have left on them.
        """
        for thread in () if self.tests else [*self._threads.values()]:
            vars(thread).pop(ON_THREAD, None)

    def add(self, test: T) -> None:
        self.tests = test, *self.tests
        if self._any_task and (task := _current_task()) is not None:
            self.tasks.pop(task, None)
        if self._greenlet is not None:
            self._greenlet().__dict__[ON_THREAD] = None

    def mark_greenlet(self, greenlet: object, work: Work[T]) -> None:
        """From now on it counts as another thread, and so do the plain greenlets under it."""
        self._greenlet = self._greenlet or sys.modules["greenlet"].getcurrent
        greenlet.__dict__[ON_THREAD] = work

    def remove(self, test: T) -> None:
        self.tests = () if self.tests == (test,) else tuple(e for e in self.tests if e is not test)
        if self.tests:
            self.mark_context()

    def mark_context(self) -> None:
        """Make the context, and the copies made of it, agree with a change of state."""
        if len(tests := self.tests) == 1:
            test = tests[0]
            self.work.set(Work((test,)) if test.state.charged else None)
        else:
            self.work.set(self.current() if self.tests else None)

    def current(self) -> Work[T]:
        """A test's own thread works for it while it is charged; other threads, if it sent them."""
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
        """A shared event loop also runs the tasks of wider fixtures and of earlier tests."""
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
    events, tasks = sys.modules.get("asyncio.events"), sys.modules.get("asyncio.tasks")
    loop = events._get_running_loop() if events and hasattr(tasks, "current_task") else None
    return tasks.current_task(loop) if tasks and loop else None
