"""One test while it is guarded: its state, its clock and its record.

Everything that depends on the state follows it from one place, `GuardedTest.step`. So blame, the
time limit and the leak checks cannot disagree about when the test's own code is running.
"""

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
    """A blocker's rule as one guard enforces it. If it is `strict`, a violation is refused."""

    def __init__(self, rule: Rule, strict: bool) -> None:
        self.rule = rule
        self.strict = strict
        self.probes = list(rule.probes)
        self.targets: set[str] = set()
        """The targets of its call probes."""
        self._exemptions: dict[tuple[str, ...], list[Exemption]] = {}
        """For each chain of library functions seen so far, the exemptions that can apply."""

    def exempts(self, action: Action, origin: Origin) -> bool:
        rows = self._exemptions.get(origin.callers)
        if rows is None:
            if len(self._exemptions) > _MOST_REMEMBERED:
                self._exemptions.clear()
            rows = exemptions_along(self.rule, origin.callers)
            self._exemptions[origin.callers] = rows
        return any(row.when is None or row.when(action, origin) for row in rows)


Probes = dict[str, list[tuple[Enforced, Reader]]]
"""For each audit event or call target, the rules that probe it, each with its way to read it."""


class GuardedTest(Life):
    fixture = ""
    """The name of the fixture that is being set up or torn down."""
    file = ""
    locate: Callable[[], str] = str
    """Returns the test's own `path:line`."""
    how_to_size = BY_MARKER
    earlier: tuple[Record, ...] = ()
    """The records of the earlier attempts, if a plugin is retrying the test."""
    stop: Callable[[], BaseException] | None = None
    """While confirming, this makes the exception that ends the test at its first violation."""
    overhead = 0.0
    """The seconds on the timer that were the guard's, or an import's in another thread."""
    only_watched = False
    """If so, nothing is refused. That shows what a test needs when it lacks a required size."""
    lists_every_use = False
    """While suggesting: each place that uses a connection is listed, and not only the first."""
    is_unsized = False
    """If so, the test has no size of its own, and `size` is only what it is judged as."""
    is_apart = False
    """If so, this is no real test, but records what a wider fixture does."""
    on_step: Callable[[], None] | None = None
    link: "Link | None" = None
    """The link to its child processes, once it has started one."""
    make_link: "Callable[[GuardedTest], Link | None] | None" = None
    parent: "Link | None" = None
    """In a child process: the link to the test itself."""
    _record: Record | None = None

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
        self.size = size
        self.nodeid = nodeid
        self._transition = transition
        self.timer = timer
        self.probes = probes
        self.leak_checks = leak_checks
        self.now = timer._clock if type(timer) is WallTimer else timer.now
        self._blame = blame
        self.thread = get_ident()
        self._durations: list[float] = []
        """The test's duration as each `discount` that is under way began."""

    @property
    def record(self) -> Record:
        """Most tests have nothing to record, so it is made when it is first needed."""
        # `setdefault` is one step, so threads that come together get the same one.
        record: Record = self._record or vars(self).setdefault("_record", Record())
        return record

    def has_news(self) -> bool:
        """Whether the next report may have to show a violation."""
        return bool(self.earlier or (self._record and self._record.pending))

    def forget_record(self) -> None:
        vars(self).pop("_record", None)

    def step(self, event: Event) -> None:
        """Change state, and make blame, the timer and the leak checks follow."""
        before = self.state
        after = self._transition(before, event)
        self.state = after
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
        """Stop the clock, from the test's own thread. Return the function that starts it again."""
        self.step("enter_untimed")
        return self._time_again

    def _time_again(self) -> None:
        if self.state.charged:
            self.step("enter")

    def discount(self) -> Callable[[], None]:
        """As `stop_timing`, but from another thread, which may not change the state.

        The clock runs on, and the time is taken off afterwards.
        """
        self._durations.append(self.duration())
        return self._end_discount

    def _end_discount(self) -> None:
        """Put the duration back to what it was when the discount began."""
        self.overhead = self.timer.duration() - self._durations.pop()

    def answers_for(self, place: Place) -> bool:
        """Whether an action from this place is charged. That is in doubt only in a child process.

        A child is charged only while its test runs, and not for what Python does to start it.
        """
        if self.parent is None:
            return True
        callers, users_file, _, _ = place
        is_own = bool(users_file) or not all(caller.startswith(_STARTERS) for caller in callers)
        return is_own and self.parent.exists()

    def link_for_children(self) -> "Link | None":
        return self.parent or (self.make_link(self) if self.make_link else None)

    def step_if_active(self, event: Event) -> None:
        """For a finalizer or an import, which may end after the test has."""
        if self.state is not INACTIVE:
            self.step(event)

    def duration(self) -> float:
        """Return the test's own time, without the time that judging its calls took."""
        return self.timer.duration() - self.overhead
