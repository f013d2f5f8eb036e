"""One marker on a class or a module can size many tests. This module chooses where markers go.

It tries modules first, then classes, then functions. It places a marker only if that is right for
every test that the marker would reach. It knows nothing of pytest or of source code.
"""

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
    """One level of a test, such as its class. Two different sizes in a slot are a usage error."""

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
class Case:
    """One collected test. A parametrized function has a case for each set of parameters."""

    nodeid: str
    outcome: Outcome
    need: TestSize | None
    #: Nearest first.
    slots: tuple[Slot, ...]
    #: The wider size that it falls back on, if its function gets no marker.
    outgrown: TestSize | None = None

    def homes(self, *kinds: Kind) -> list[Site]:
        return [slot.home for slot in self.slots if slot.home and slot.home.kind in kinds]

    def present_sizes(self) -> frozenset[TestSize]:
        return self.sizes({})

    def sizes(self, marks: Mapping[Site, TestSize]) -> frozenset[TestSize]:
        """Return what the nearest slot with a size would hold, if these markers were added."""
        return next(filter(None, (_held(slot, marks) for slot in self.slots)), frozenset())


class Planner:
    def __init__(self, cases: Sequence[Case], barred: Mapping[Site, str]) -> None:
        self.marks: dict[Site, TestSize] = {}
        self._barred = barred
        self._written = {case: case.present_sizes() for case in cases}
        self._wanted = [
            case
            for case in cases
            if case.outcome is Outcome.PASSED and case.need and not self._written[case]
        ]
        self._reach: dict[Site, list[Case]] = defaultdict(list)
        for case in cases:
            for site in {site for slot in case.slots for site in slot.sites}:
                self._reach[site].append(case)

    def plan(self) -> dict[Site, TestSize]:
        targets = self._targets()
        for kind in (Kind.MODULE, Kind.CLASS, Kind.FUNCTION):
            for site in self._open_sites(kind):
                sizes = {targets.get(case) or self._written[case] for case in self._reach[site]}
                if kind is Kind.FUNCTION:
                    self._place(site, [self._largest_need(site)])
                elif len(sizes) == 1:
                    self._place(site, sizes.pop())
        # What is left has no decorator of its own to be had: it is generated, say, or shared with
        # a test that failed.
        for site in self._open_sites(Kind.CLASS, Kind.MODULE):
            waiting = (case for case in self._reach[site] if not case.sizes(self.marks))
            self._place(site, [largest(case.need for case in waiting)])
        # A size that is too large is better than none. The loop goes on until no marker fits,
        # so that a second apply has nothing to do.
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

    def _targets(self) -> dict[Case, frozenset[TestSize]]:
        """Give all cases of one function the largest size that any of them needs."""
        homes = {site for case in self._wanted for site in case.homes(Kind.FUNCTION)}
        needs = {site: self._largest_need(site) for site in homes}
        return {
            case: frozenset([largest([case.need, *map(needs.get, case.homes(Kind.FUNCTION))])])
            for case in self._wanted
        }

    def _largest_need(self, site: Site) -> TestSize:
        return largest(case.need for case in self._reach[site] if not self._written[case])

    def _open_sites(self, *kinds: Kind) -> Iterator[Site]:
        """Yield the sites of tests that still lack a size, and of each kind the widest first."""
        waiting: dict[Site, list[Case]] = defaultdict(list)
        for case in self._wanted:
            for site in case.homes(*kinds):
                waiting[site].append(case)
        order = {it: (it.kind.value, -len(self._reach[it]), it.path, it.line) for it in waiting}
        for site in sorted(order, key=order.__getitem__):
            if not all(case.sizes(self.marks) for case in waiting[site]):
                yield site

    def _place(self, site: Site, sizes: Iterable[TestSize]) -> None:
        for size in sizes:
            if self._objection(site, size) is None:
                self.marks[site] = size
                return

    def _objection(self, site: Site, size: TestSize) -> str | None:
        if site in self._barred:
            return self._barred[site]
        for case in self._reach[site]:
            harm = self._harm(case, site, size)
            if harm:
                return f"a marker would also reach {case.nodeid}, which {harm}"
        return None

    def _harm(self, case: Case, site: Site, size: TestSize) -> str | None:
        """Say how the marker would be wrong for this case. The text follows the word "which"."""
        shadowed = False
        reached = False
        for slot in case.slots:
            held = _held(slot, self.marks)
            if site in slot.sites:
                if held - {size}:
                    return f"is {largest(held - {size})}"
                reached = reached or not shadowed
            shadowed = shadowed or bool(held)
        present = case.sizes(self.marks)
        if not reached or present == {size}:
            return None
        if present:
            return f"is {largest(present)}"
        # A function's decorator speaks for its skipped cases too; a wider marker does not.
        excused = site.kind is Kind.FUNCTION and case.outcome in (Outcome.SKIPPED, Outcome.XFAILED)
        # To raise a case's size does it no harm, however the case ended.
        excused |= site.kind is Kind.FUNCTION and size.rank > (case.outgrown or size).rank
        if case.outcome is not Outcome.PASSED and not excused:
            return str(case.outcome.value)
        if case.need is None:
            return None if excused else "no size permits"
        return f"needs {case.need}" if case.need.rank > size.rank else None

    def _prune(self) -> None:
        """Drop the markers that a wider one, placed later, has made redundant."""
        for site in sorted(self.marks, key=lambda site: site.kind.value):
            before = [case.sizes(self.marks) for case in self._reach[site]]
            size = self.marks.pop(site)
            if before != [case.sizes(self.marks) for case in self._reach[site]]:
                self.marks[site] = size


def _held(slot: Slot, marks: Mapping[Site, TestSize]) -> frozenset[TestSize]:
    return slot.sizes.union(marks[site] for site in slot.sites if site in marks)


def largest(sizes: Iterable[TestSize | None]) -> TestSize:
    return max(filter(None, sizes), key=lambda size: size.rank, default=TestSize.SMALL)
