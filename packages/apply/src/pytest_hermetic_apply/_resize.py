"""A test may have a size already, and need another. This module decides what becomes of it.

If all the tests under a written marker need the same new size, that marker is corrected. Otherwise
the marker is left alone, and each function that differs gets a marker of its own. The same is done
for a function whose size comes from the settings.

The types are the planner's. A `Case` is one test. It has a `Slot` for each level at which it can
get a size: its parameter, function, class and module, nearest first. A `Site` is a place in the
source that can carry a marker, and a slot's `home` is the site at which its marker would be
written.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from pytest_hermetic import TestSize
from pytest_hermetic_apply._outcomes import Outcome
from pytest_hermetic_apply._planner import Case, Kind, Site, Slot, largest
from pytest_hermetic_apply._written import Marker

_EXCUSED = (Outcome.SKIPPED, Outcome.XFAILED)


class Written(NamedTuple):
    """The markers of one size at one site. Those on a function's `pytest.param`s count as there."""

    site: Site
    markers: tuple[Marker, ...]


class Resizer:
    def __init__(
        self, markers_at: Callable[[Site], Sequence[Marker]], barred: Mapping[Site, str]
    ) -> None:
        """`barred` has the sites that must not be edited, each with the reason."""
        self._markers_at = markers_at
        self._barred = barred
        self.corrections: dict[Written, TestSize] = {}
        #: A function's new marker keeps the arguments of the one that it inherited, as `timeout=5`.
        self.arguments: dict[Site, str] = {}

    def corrected(self, cases: Sequence[Case]) -> list[Case]:
        deciders = {case: self._decider(case) for case in cases}
        decided: dict[Written, list[Case]] = defaultdict(list)
        for case, written in deciders.items():
            if written is not None and written.site not in self._barred:
                decided[written].append(case)
        for written, its_cases in decided.items():
            size = _correction(written, its_cases)
            if size is not written.markers[0].size:
                self.corrections[written] = size
        return [self._as_corrected(case, written) for case, written in deciders.items()]

    def _decider(self, case: Case) -> Written | None:
        """Find the written markers that give the case its size."""
        index = _nearest(case)
        if index is None:
            return None
        slot = case.slots[index]
        sites = [slot.home, *sorted(slot.others, key=str)]
        if slot.of_parameter:  # Its marker is written among its function's decorators.
            sites = [*case.homes(Kind.FUNCTION)]
        for site in filter(None, sites):
            markers = [it for it in self._markers_at(site) if it.on_parameter == slot.of_parameter]
            found = [it for it in markers if it.size in slot.sizes]
            is_one_size = len({it.size for it in found}) == 1
            # If the slot has several sizes, as from base classes, only the home's own one decides.
            if is_one_size and (len(slot.sizes) == 1 or site == slot.home):
                return Written(site, tuple(found))
        return None

    def _as_corrected(self, case: Case, written: Written | None) -> Case:
        if written is None:
            return case
        site, markers = written
        slots = list(case.slots)
        index = _nearest(case) or 0
        size = self.corrections.get(written, markers[0].size)
        slots[index] = slots[index]._replace(sizes=frozenset([size]))
        if site.kind is not Kind.FUNCTION and markers[0].arguments:
            self.arguments |= dict.fromkeys(case.homes(Kind.FUNCTION), markers[0].arguments)
            # Only a function's marker can keep the arguments, so offer the planner no other home.
            slots[:index] = filter(_is_at_a_function, slots[:index])
        return replace(case, slots=tuple(slots))


def without_outgrown_sizes(
    cases: Sequence[Case], names: Sequence[str], *, written_too: bool
) -> list[Case]:
    """Take away each inherited size that is wrong, so that the planner marks its test anew.

    `names` has the name of each case's function. Only a size from the settings is taken away,
    unless `written_too` is set: then so is that of a class's or a module's marker.
    """
    movable = [_is_movable(case, written_too) for case in cases]
    needs: dict[str, list[TestSize]] = defaultdict(list)
    differing: set[str] = set()
    for case, name, can_move in zip(cases, names, movable, strict=True):
        if can_move and case.outcome is Outcome.PASSED and case.need:
            needs[name].append(case.need)
            if case.present_sizes() != {case.need}:
                differing.add(name)
    result = []
    for case, name, can_move in zip(cases, names, movable, strict=True):
        had = case.present_sizes()
        if can_move and name in differing and had != {largest(needs[name])}:
            case = replace(case, slots=case.slots[: _nearest(case)], outgrown=largest(had))
        result.append(case)
    return result


def _is_movable(case: Case, written_too: bool) -> bool:
    """Whether a marker on the function may take over from the size that the case has now."""
    index = _nearest(case)
    if index is None:
        return False
    slot = case.slots[index]
    # The function's slot must be free. If a hook has put a size there, a second would be an error.
    is_inherited = any(map(_is_at_a_function, case.slots[:index]))
    return slot.of_setting or (written_too and is_inherited)


def _correction(written: Written, cases: Sequence[Case]) -> TestSize:
    site, (marker, *_) = written
    passed = [case for case in cases if case.outcome is Outcome.PASSED and case.need]
    if not passed:
        return marker.size
    need = largest(case.need for case in cases)
    if site.kind is Kind.FUNCTION:  # It can always grow, but shrinks only on full evidence.
        known = all(case in passed or case.outcome in _EXCUSED for case in cases)
        return need if known else largest([need, marker.size])
    by_function: dict[object, list[TestSize | None]] = defaultdict(list)
    for case in cases:
        by_function[tuple(case.homes(Kind.FUNCTION))].append(case.need)
    agreed = len(passed) == len(cases) and {largest(it) for it in by_function.values()} == {need}
    return need if agreed else marker.size


def _is_at_a_function(slot: Slot) -> bool:
    return slot.home is not None and slot.home.kind is Kind.FUNCTION


def _nearest(case: Case) -> int | None:
    return next((index for index, slot in enumerate(case.slots) if slot.sizes), None)
