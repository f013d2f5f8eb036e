"""The guard inside a Python process that a test has started.

A child begins with only the small first stage, in `_pytest_hermetic_child`. That loads this module
when the child is about to do something that may break a rule. The link file then says which test
the child works for, and which blockers to make.
"""

import functools
from typing import Any

from _pytest_hermetic_child.loading import Loader
from pytest_hermetic._blame.handlers import owns_every_handler
from pytest_hermetic._blame.work import NO_THREAD
from pytest_hermetic._children import interception, launching
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._guard.interpreter import INTERPRETER
from pytest_hermetic._loading import Lazily
from pytest_hermetic._model.sizes import EnforcementMode, TestSize
from pytest_hermetic._model.states import unchecked
from pytest_hermetic._model.timing import WallTimer
from pytest_hermetic._probe.wrappers import Done
from pytest_hermetic._violation.link import Link

__tracebackhide__ = True


class Inside:
    def __init__(self, loader: Loader) -> None:
        self._loader = loader
        Lazily.load = functools.partial(loader.load, importer=Lazily.load)
        Lazily.before_pickling = functools.partial(loader.reveal, to_pickle=True)
        self.imports = INTERPRETER.imports
        self.intercept = interception.inherit
        self._guards: dict[str, Guard] = {}
        self._current: Guard | None = None

    def follow(self, path: str) -> None:
        """From now on, charge every thread of this process to the test whose link is at `path`."""
        if self._current is not None:
            self._current.finish()
        link = Link(path)
        tests = INTERPRETER.running.blame.tests
        if any(test.parent is not None and test.parent.path == path for test in tests):
            return  # This is a fork of that test.
        try:
            _, (root, blockers, facts), *_ = link.messages()
        except OSError:
            return  # The test has ended.
        key = repr((root, blockers))
        if key not in self._guards:
            self._guards[key] = self._guard(root, blockers)
        guard = self._guards[key]
        self._current = guard

        def prepare(test: Any) -> None:
            test.file = facts["file"]
            test.locate = lambda: facts["location"]
            test.parent = link
            test.thread = NO_THREAD
            test.how_to_size = facts["how_to_size"]
            test.is_unsized = facts["is_unsized"]
            owns_every_handler(test)
            guard.outside.nodeid = test.nodeid
            guard.outside.guarded = test

        test = guard.start(TestSize(facts["size"]), facts["nodeid"], WallTimer(), prepare)
        test.step("enter_untimed")
        for notice in guard.notices:
            link.send(notice)

    def receive(self, target: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Done | None:
        """Judge a call that was under way when the guard was loaded."""
        running = INTERPRETER.running
        return running.receive(target, args, kwargs, None) if target in running.live else None

    def _guard(self, root: str, blockers: list[list[Any]]) -> Guard:
        with self._loader:
            made = [_blocker(name, table) for name, _, table, *_ in blockers]
        guard = Guard(root, unchecked, in_child=True)
        launching.launcher()  # The first stage has put it in place.
        for blocker, (_, mode, _, at_start, outside) in zip(made, blockers, strict=True):
            blocker.at_start = at_start
            guard.install((), built_in=blocker.probes)  # The test's own process has checked them.
            guard.enforce(blocker, EnforcementMode(mode))
            if outside is not None:
                blocker.outside_tests = outside
                guard.enforce_outside_tests(blocker, EnforcementMode(mode), is_witnessed=True)
        guard.stack.libraries.scan()
        return guard


def _blocker(place: str, table: dict[str, list[Any]]) -> Any:
    module, _, name = place.partition(":")
    cls: Any = functools.reduce(getattr, name.split("."), Lazily.load(module))
    if not table:
        return cls()
    from pytest_hermetic._settings.entries import Entry
    from pytest_hermetic._settings.validation import given_in

    return cls(**given_in(cls.Settings, {key: Entry(*entry) for key, entry in table.items()}))
