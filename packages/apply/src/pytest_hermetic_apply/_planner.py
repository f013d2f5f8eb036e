"""Choose where markers go, and of what size. Nothing here knows of pytest or of source code."""

from __future__ import annotations

import enum
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pytest_hermetic import TestSize
from pytest_hermetic_apply._outcomes import Outcome


class Kind(enum.Enum):
    FUNCTION = enum.auto()
    CLASS = enum.auto()
    MODULE = enum.auto()


class Site(NamedTuple):
    """A statement, or a module, that could carry a marker."""

    kind: Kind
    path: str
    line: int = 0
    qualname: tuple[str, ...] = ()


class Slot(NamedTuple):
    """One level of a test. Two different sizes in a slot are a usage error."""

    sizes: frozenset[TestSize] = frozenset()
    #: Where this test's own marker for this level would go.
    home: Site | None = None
    #: Other sites whose markers land here, such as base classes.
    others: frozenset[Site] = frozenset()
    of_parameter: bool = False
    of_setting: bool = False

    @property
    def sites(self) -> frozenset[Site]:
        return self.others | {self.home} if self.home else self.others


@dataclass(frozen=True, eq=False)
class Run:
    nodeid: str
    outcome: Outcome
    need: TestSize | None
    #: Nearest first.
    slots: tuple[Slot, ...]
    #: The wider size that it falls back on, if its function gets no marker.
    outgrown: TestSize | None = None

    def homes(self, *kinds: Kind) -> list[Site]:
        return [slot.home for slot in self.slots if slot.home and slot.home.kind in kinds]

    def sizes(self, marks: Mapping[Site, TestSize]) -> frozenset[TestSize]:
        """Return what the nearest slot with a size would hold."""
        return next(filter(None, (_held(slot, marks) for slot in self.slots)), frozenset())


class Planner:
    """Places markers one at a time, each only if it harms no test that it reaches."""

    def __init__(self, runs: Sequence[Run], barred: Mapping[Site, str]) -> None:
        self.marks: dict[Site, TestSize] = {}
        self._barred = barred
        self._written = {run: run.sizes({}) for run in runs}
        self._wanted = [
            run
            for run in runs
            if run.outcome is Outcome.PASSED and run.need and not self._written[run]
        ]
        self._reach: dict[Site, list[Run]] = defaultdict(list)
        for run in runs:
            for site in {site for slot in run.slots for site in slot.sites}:
                self._reach[site].append(run)

    def plan(self) -> dict[Site, TestSize]:
        targets = self._targets()
        for kind in (Kind.MODULE, Kind.CLASS, Kind.FUNCTION):
            for site in self._open_sites(kind):
                reached = self._reach[site]
                if kind is Kind.FUNCTION:
                    self._place(site, [self._largest_need(site)])
                elif len(sizes := {targets.get(run) or self._written[run] for run in reached}) == 1:
                    self._place(site, sizes.pop())
        # What is left has no decorator of its own to be had: it is generated, say, or shared with
        # a test that failed.
        for site in self._open_sites(Kind.CLASS, Kind.MODULE):
            waiting = (run for run in self._reach[site] if not run.sizes(self.marks))
            self._place(site, [largest(run.need for run in waiting)])
        # A size too large beats none, and going on until nothing fits leaves nothing for a
        # second apply to do.
        placed = -1
        while placed < len(self.marks):
            placed = len(self.marks)
            for site in self._open_sites(*Kind):
                self._place(site, TestSize)
        self._prune()
        return self.marks

    def objection(self, site: Site) -> str | None:
        """Say why no marker at a site would do."""
        return self._objection(site, self._largest_need(site))

    def _targets(self) -> dict[Run, frozenset[TestSize]]:
        """Give all runs of one function the largest size that any of them needs."""
        homes = {site for run in self._wanted for site in run.homes(Kind.FUNCTION)}
        needs = {site: self._largest_need(site) for site in homes}
        return {
            run: frozenset([largest([run.need, *map(needs.get, run.homes(Kind.FUNCTION))])])
            for run in self._wanted
        }

    def _largest_need(self, site: Site) -> TestSize:
        return largest(run.need for run in self._reach[site] if not self._written[run])

    def _open_sites(self, *kinds: Kind) -> Iterator[Site]:
        """Yield the sites of tests that still lack a size, and of each kind the widest first."""
        waiting: dict[Site, list[Run]] = defaultdict(list)
        for run in self._wanted:
            for site in run.homes(*kinds):
                waiting[site].append(run)
        order = {it: (it.kind.value, -len(self._reach[it]), it.path, it.line) for it in waiting}
        for site in sorted(order, key=order.__getitem__):
            if not all(run.sizes(self.marks) for run in waiting[site]):
                yield site

    def _place(self, site: Site, sizes: Iterable[TestSize]) -> None:
        for size in sizes:
            if self._objection(site, size) is None:
                self.marks[site] = size
                return

    def _objection(self, site: Site, size: TestSize) -> str | None:
        if site in self._barred:
            return self._barred[site]
        for run in self._reach[site]:
            if harm := self._harm(run, site, size):
                return f"a marker would also reach {run.nodeid}, which {harm}"
        return None

    def _harm(self, run: Run, site: Site, size: TestSize) -> str | None:
        shadowed = reached = False
        for slot in run.slots:
            held = _held(slot, self.marks)
            if site in slot.sites:
                if held - {size}:
                    return f"is {largest(held - {size})}"
                reached = reached or not shadowed
            shadowed = shadowed or bool(held)
        present = run.sizes(self.marks)
        if not reached or present == {size}:
            return None
        if present:
            return f"is {largest(present)}"
        # A function's decorator speaks for its skipped runs too; a wider marker does not.
        excused = site.kind is Kind.FUNCTION and run.outcome in (Outcome.SKIPPED, Outcome.XFAILED)
        # A larger size than it has can harm no run, however it ended.
        excused |= site.kind is Kind.FUNCTION and size.rank > (run.outgrown or size).rank
        if run.outcome is not Outcome.PASSED and not excused:
            return str(run.outcome.value)
        if run.need is None:
            return None if excused else "no size permits"
        return f"needs {run.need}" if run.need.rank > size.rank else None

    def _prune(self) -> None:
        """Drop the markers that a wider one, placed later, has made redundant."""
        for site in sorted(self.marks, key=lambda site: site.kind.value):
            before = [run.sizes(self.marks) for run in self._reach[site]]
            size = self.marks.pop(site)
            if before != [run.sizes(self.marks) for run in self._reach[site]]:
                self.marks[site] = size


def _held(slot: Slot, marks: Mapping[Site, TestSize]) -> frozenset[TestSize]:
    return slot.sizes.union(marks[site] for site in slot.sites if site in marks)


def largest(sizes: Iterable[TestSize | None]) -> TestSize:
    return max(filter(None, sizes), key=lambda size: size.rank, default=TestSize.SMALL)
