"""One switch for all the blockers."""

import os
from typing import TYPE_CHECKING, Self

from pytest_hermetic._blame import owners
from pytest_hermetic._guard.installation import Installation, switch
from pytest_hermetic._guard.judge import Judge
from pytest_hermetic._guard.ledger import Ledger
from pytest_hermetic._guard.watch import Listeners, Post, Watch
from pytest_hermetic._intercept import audit
from pytest_hermetic._model.probes import AuditProbe, CallProbe, LeakCheck, Reader
from pytest_hermetic._model.sizes import EnforcementMode, TestSize

if TYPE_CHECKING:
    from pytest_hermetic._guard.blocker import Blocker


class Guard:
    """Holds one test at a time to the rules of its blockers.

    Probes are installed once. Starting a test only picks the table of listeners for its size,
    so the cost of a test does not grow with the number of blockers.
    """

    def __init__(self, root: str) -> None:
        self.installation = Installation()
        self.judge = Judge(root)
        self.watch: Watch | None = None
        """The running test, or the last one."""
        self._leak_checks: list[tuple[Post, LeakCheck]] = []
        self._listeners: dict[TestSize, Listeners] = {}

    @classmethod
    def alone(cls, blocker: "Blocker", size: TestSize, mode: EnforcementMode, nodeid: str) -> Self:
        """Guard the calling thread with one blocker, from now until `close`."""
        guard = cls(os.getcwd())
        guard.add(blocker, mode)
        guard.judge.libraries.scan()
        guard.judge.on_warning = lambda text: blocker.warnings.append(text)
        guard.start(size, nodeid).charge(True)
        return guard

    def add(self, blocker: "Blocker", mode: EnforcementMode) -> None:
        self.installation.add(blocker.probes)
        targets = frozenset(each.target for each in blocker.probes if isinstance(each, CallProbe))
        post = Post(blocker, mode is EnforcementMode.STRICT, targets)
        self._leak_checks += ((post, check) for check in blocker.leak_checks)
        self.judge.posts.append(post)
        self.judge.posts.sort(key=lambda post: (-post.blocker.precedence, post.blocker.name))
        self._listeners.clear()

    def close(self) -> None:
        self.stop()
        self.installation.remove()

    def start(self, size: TestSize, nodeid: str) -> Watch:
        self.stop()
        if size not in self._listeners:
            self._listeners[size] = self._listeners_for(size)
        watch = self.watch = Watch(self.judge, size, nodeid, self._listeners[size])
        watch.ledgers = [
            (post, Ledger(check))
            for post, check in self._leak_checks
            if size in post.blocker.guarded_sizes
        ]
        owners.enter(watch)
        switch()
        return watch

    def stop(self) -> None:
        if self.watch is not None and not self.watch.closed:
            self.watch.close()
            switch()

    def _listeners_for(self, size: TestSize) -> Listeners:
        listeners: dict[str, list[tuple[Post, Reader]]] = {}
        for post in self.judge.posts:
            for probe in post.blocker.probes if size in post.blocker.guarded_sizes else ():
                if isinstance(probe, AuditProbe):
                    audit.listen()
                    listeners.setdefault(probe.event, []).append((post, probe.read))
                elif isinstance(probe, CallProbe):
                    listeners.setdefault(probe.target, []).append((post, probe.read))
        return listeners
