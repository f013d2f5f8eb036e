"""A test under guard: its state, its time and its record."""

from _thread import get_ident
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from pytest_hermetic._action import Action, Origin
from pytest_hermetic._blame.stack import Place
from pytest_hermetic._blame.work import Blame
from pytest_hermetic._model.sizes import TestSize
from pytest_hermetic._model.states import INACTIVE, Event, Life, Transition
from pytest_hermetic._model.timing import TestTimer, WallTimer
from pytest_hermetic._probe.rows import Reader
from pytest_hermetic._rule.errors import BY_MARKER
from pytest_hermetic._rule.leaks import Changes
from pytest_hermetic._rule.rule import Exemption, Rule, exemptions_along
from pytest_hermetic._violation.record import Record

if TYPE_CHECKING:
    from pytest_hermetic._violation.link import Link

_MOST_REMEMBERED = 4096
_STARTERS = ("runpy:", "site:", "multiprocessing.")


class Enforced:
    """A rule, with its mode."""

    def __init__(self, rule: Rule, strict: bool) -> None:
        self.rule, self.strict = rule, strict
        self.probes = list(rule.probes)
        self.targets: set[str] = set()
        """Those of its call probes."""
        self._exemptions: dict[tuple[str, ...], list[Exemption]] = {}
        """Those that can apply, for each way from the user's code that has been seen."""

    def exempts(self, action: Action, origin: Origin) -> bool:
        if (rows := self._exemptions.get(origin.callers)) is None:
            if len(self._exemptions) > _MOST_REMEMBERED:
                self._exemptions.clear()
            rows = self._exemptions[origin.callers] = exemptions_along(self.rule, origin.callers)
        return any(row.when is None or row.when(action, origin) for row in rows)


Probes = dict[str, list[tuple[Enforced, Reader]]]
"""By audit event or call target."""


class GuardedTest(Life):
    fixture = ""
    """The name of the fixture that is being set up or torn down."""
    file = ""
    locate: Callable[[], str] = str
    """Returns the test's own `path:line`."""
    how_to_size = BY_MARKER
    earlier: tuple[Record, ...] = ()
    """Of the attempts that a plugin has made before this one, with or without a report."""
    stop: Callable[[], BaseException] | None = None
    """While confirming: makes what ends it at a violation, which code is unlikely to swallow."""
    overhead = 0.0
    """The seconds on the timer that were the guard's, or an import's in another thread."""
    only_watched = False
    """For a test that lacks a required size: nothing is refused, to see what it would need."""
    lists_every_use = False
    """While suggesting: each place that uses a connection is listed, and not only the first."""
    is_unsized = False
    """Its size is only what it is judged as."""
    is_apart = False
    """It stands for a wider fixture, and is no test."""
    on_step: Callable[[], None] | None = None
    link: "Link | None" = None
    """To its child processes, once it has started one."""
    make_link: "Callable[[GuardedTest], Link | None] | None" = None
    parent: "Link | None" = None
    """In a child process: the link to the test itself."""

    def __init__(
        self,
        size: TestSize,
        nodeid: str,
        transition: Transition,
        blame: Blame[Any],
        timer: TestTimer,
        probes: Probes,
        leak_checks: Sequence[tuple[Enforced, Changes]],
    ) -> None:
        self.size, self.nodeid, self._transition = size, nodeid, transition
        self.timer, self.probes, self.leak_checks = timer, probes, leak_checks
        self.now = timer._clock if type(timer) is WallTimer else timer.now
        self._blame, self.thread, self.record = blame, get_ident(), Record()
        self._durations: list[float] = []
        """As they were when each discount began."""

    def step(self, event: Event) -> None:
        """Change state, and make blame, the timer and the leak checks follow."""
        before = self.state
        self.state = after = self._transition(before, event)
        if after.charged is not before.charged:
            self._blame.mark_context()
        if after.timed and not before.timed:
            for _, changes in self.leak_checks:
                changes.start()
            self.timer.start()
        elif before.timed and not after.timed:
            self.timer.stop()
            for _, changes in self.leak_checks:
                changes.stop()
        if self.on_step is not None and (before.charged or after.charged):
            self.on_step()

    def stop_timing(self) -> Callable[[], None]:
        """In the test's own thread. Return the way to go on."""
        self.step("enter_untimed")
        return self._time_again

    def _time_again(self) -> None:
        if self.state.charged:
            self.step("enter")

    def discount(self) -> Callable[[], None]:
        """As `stop_timing`, in another thread, which may not change the state."""
        self._durations.append(self.duration())
        return self._end_discount

    def _end_discount(self) -> None:
        """Of those that overlap, the last to end goes back to where the first began."""
        self.overhead = self.timer.duration() - self._durations.pop()

    def answers_for(self, place: Place) -> bool:
        """A child does only while its test runs, and not for how Python has started it."""
        if self.parent is None:
            return True
        is_own = bool(place[1]) or not all(caller.startswith(_STARTERS) for caller in place[0])
        return is_own and self.parent.is_open()

    def link_for_children(self) -> "Link | None":
        return self.parent or (self.make_link(self) if self.make_link else None)

    def step_if_active(self, event: Event) -> None:
        """For a finalizer or an import, which may end after the test has."""
        if self.state is not INACTIVE:
            self.step(event)

    def duration(self) -> float:
        """The test's own time: `inspect.stack()` alone can have thousands of calls judged."""
        return self.timer.duration() - self.overhead
