"""The guard inside a child process."""

import functools
import sys
from importlib import import_module
from typing import Any

from pytest_hermetic._blame.stack import innermost_import
from pytest_hermetic._blame.work import Work
from pytest_hermetic._children import launching
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._guard.interpreter import INTERPRETER
from pytest_hermetic._guard.running import Running
from pytest_hermetic._guard.test import NO_THREAD, GuardedTest
from pytest_hermetic._model.sizes import EnforcementMode, TestSize
from pytest_hermetic._model.states import unchecked
from pytest_hermetic._model.timing import WallTimer
from pytest_hermetic._violation.link import Link

__tracebackhide__ = True


def guard_process(path: str) -> Running:
    """Hold every thread of this process to the test that the link is of."""
    running = INTERPRETER.running
    if (test := _start(path)[1]) is not None:
        running.blame.unmarked = Work((test,))
        launching.pass_on(path)
    return running


def run_job(path: str, job: Any, /, *args: Any, **kwargs: Any) -> Any:
    """A pool may be older than the test, or an earlier test's."""
    tests = INTERPRETER.running.blame.current().tests
    if any(test.parent is not None and test.parent.path == path for test in tests):
        return job(*args, **kwargs)
    guard, _ = _start(path)
    try:
        return job(*args, **kwargs)
    finally:
        if guard is not None:
            guard.finish()


def path_for_children() -> str | None:
    tests = INTERPRETER.running.blame.current().tests
    for test in tests if tests and innermost_import() is None else ():
        if (link := test.link_for_children()) is not None:
            return link.path
    return None


def install(guard: Guard) -> None:
    INTERPRETER.patches.hold(launching.patches(path_for_children, run_job), guard.lose)


def _start(path: str) -> tuple[Guard | None, GuardedTest | None]:
    link = Link(path)
    try:
        _, (root, blockers, facts), *_ = link.messages()
    except OSError:
        return None, None  # The test has ended.
    guard = _guard(root, blockers)
    test = guard.start(TestSize(facts["size"]), facts["nodeid"], WallTimer())
    test.file, test.locate = facts["file"], lambda: facts["location"]
    test.parent, test.thread, test.how_to_size = link, NO_THREAD, facts["how_to_size"]
    test.step("enter_untimed")
    INTERPRETER.running.blame.hand_over(test)
    for notice in guard.notices:
        link.send(notice)
    return guard, test


@functools.cache
def _guard(root: str, blockers: tuple[tuple[str, str, str, bytes], ...]) -> Guard:
    guard = Guard(root, unchecked, in_child=True)
    install(guard)
    for module, name, mode, settings in blockers:
        cls = functools.reduce(
            getattr, name.split("."), sys.modules.get(module) or import_module(module)
        )
        blocker = cls(**import_module("pickle").loads(settings) if settings else {})  # type: ignore[operator]
        guard.install(blocker.probes)
        guard.enforce(blocker, EnforcementMode(mode))
    guard.stack.libraries.scan()
    return guard
