"""The state of one running test."""

from _thread import get_ident
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from pytest_hermetic._blame import owners
from pytest_hermetic._guard.ledger import Ledger
from pytest_hermetic._guard.record import Record
from pytest_hermetic._model.probes import Reader
from pytest_hermetic._model.sizes import TestSize

if TYPE_CHECKING:
    from pytest_hermetic._guard.blocker import Blocker
    from pytest_hermetic._guard.judge import Judge
    from pytest_hermetic._model.timing import TestTimer


class Post(NamedTuple):
    """A blocker on duty."""

    blocker: "Blocker"
    strict: bool
    targets: frozenset[str]


Listeners = Mapping[str, Sequence[tuple[Post, Reader]]]


class Watch(owners.Claim):
    """A test under guard: whether its code is running now, and what it has done so far."""

    phase = "call"
    fixture = ""
    file = ""
    locate: Callable[[], str] = str
    """Returns the test's own `path:line`."""
    timer: "TestTimer | None" = None
    overhead = 0.0
    """The seconds that judging took while the timer ran."""

    def __init__(self, judge: "Judge", size: TestSize, nodeid: str, listeners: Listeners) -> None:
        super().__init__()
        self.judge, self.size, self.nodeid, self.listeners = judge, size, nodeid, listeners
        self.record = Record()
        self.ledgers: list[tuple[Post, Ledger]] = []
        self.closed = False
        self._metering = False

    def charge(self, charging: bool, *, metered: bool = True) -> tuple[bool, bool]:
        """Say whether the test's own code runs from now on. Return the state to go back to.

        Time and leaks count only while it is `metered` as well.
        """
        before = self.charging, self._metering
        if before != (charging, charging and metered) and not self.closed:
            owners.charge(self, charging)
            self._meter(charging and metered)
        return before

    def set_aside(self) -> Callable[[], None] | None:
        """Stop the meters for an import or a debugger. Return the way to start them again."""
        if not self._metering:
            return None
        self._meter(False)
        return lambda: self._meter(self.charging)

    def clock(self) -> float:
        """Read the timer, if the caller is what it is timing."""
        return self.timer.duration() if self.timer and self.thread == get_ident() else 0.0

    def duration(self) -> float:
        """The test's own time: `inspect.stack()` alone can have thousands of calls judged."""
        return self.timer.duration() - self.overhead if self.timer else 0.0

    def close(self) -> None:
        self._meter(False)
        self.closed = True
        owners.leave(self)

    def _meter(self, metering: bool) -> None:
        if metering == self._metering:
            return
        self._metering = metering
        for post, ledger in self.ledgers:
            try:
                ledger.start() if metering else ledger.stop()
            except Exception as error:
                self.judge.fault(self, post, error)
        if self.timer is not None:
            self.timer.start() if metering else self.timer.stop()
