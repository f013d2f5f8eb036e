"""A test may have a size already, and need another. This module decides what becomes of it.

If all the tests under a written marker need the same new size, that marker is corrected. Otherwise
it stays, as a size from the settings does, and each function that differs gets a marker of its own.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from pytest_hermetic import TestSize
from pytest_hermetic_apply._outcomes import Outcome
from pytest_hermetic_apply._planner import Case, Kind, Site, Slot, largest
from pytest_hermetic_apply._written import Marker

Written = tuple[Site, tuple[Marker, ...]]
"""The markers of one size on a statement, or on its parameters."""
_EXCUSED = (Outcome.SKIPPED, Outcome.XFAILED)


class Resizer:
    def __init__(
        self, markers_at: Callable[[Site], Sequence[Marker]], barred: Mapping[Site, str]
    ) -> None:
        self._markers_at = markers_at
        self._barred = barred
        self.corrections: dict[Written, TestSize] = {}
        #: For a function that gets a marker of its own, the arguments of the one that it had.
        self.arguments: dict[Site, str] = {}

    def corrected(self, cases: Sequence[Case]) -> list[Case]:
        deciders = {case: self._decider(case) for case in cases}
        decided: dict[Written, list[Case]] = defaultdict(list)
        for case, written in deciders.items():
            if written is not None and written[0] not in self._barred:
                decided[written].append(case)
        for written, its_cases in decided.items():
            size = _correction(written, its_cases)
            if size is not written[1][0].size:
                self.corrections[written] = size
        return [self._as_corrected(case, written) for case, written in deciders.items()]

    def _decider(self, case: Case) -> Written | None:
        """Find the written markers that give the case its size."""
        index = _nearest(case)
        if index is None:
            return None
        slot = case.slots[index]
        # A parameter has no statement: its marker is among its function's decorators.
        own_sites = [slot.home, *sorted(slot.others, key=str)]
        for site in filter(None, case.homes(Kind.FUNCTION) if slot.of_parameter else own_sites):
            markers = [it for it in self._markers_at(site) if it.on_parameter == slot.of_parameter]
            found = [it for it in markers if it.size in slot.sizes]
            if len({it.size for it in found}) == 1 and (len(slot.sizes) == 1 or site == slot.home):
                return site, tuple(found)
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
            slots[:index] = filter(_is_a_functions, slots[:index])
        return replace(case, slots=tuple(slots))


def without_outgrown_sizes(
    cases: Sequence[Case], names: Sequence[str], *, written_too: bool
) -> list[Case]:
    """Where a function inherits a size that it does not need, let it be planned as unsized."""
    movable = [_is_movable(case, written_too) for case in cases]
    needs: dict[str, list[TestSize]] = defaultdict(list)
    differing: set[str] = set()
    for case, name, can_move in zip(cases, names, movable, strict=True):
        if can_move and case.outcome is Outcome.PASSED and case.need:
            needs[name].append(case.need)
            if case.sizes({}) != {case.need}:
                differing.add(name)
    result = []
    for case, name, can_move in zip(cases, names, movable, strict=True):
        had = case.sizes({})
        if can_move and name in differing and had != {largest(needs[name])}:
            case = replace(case, slots=case.slots[: _nearest(case)], outgrown=largest(had))
        result.append(case)
    return result


def _is_movable(case: Case, written_too: bool) -> bool:
    index = _nearest(case)
    if index is None:
        return False
    slot = case.slots[index]
    # Beside a function's own size, which a hook may have added, a second would be an error.
    is_wider = any(map(_is_a_functions, case.slots[:index]))
    return slot.of_setting or (written_too and is_wider)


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


def _is_a_functions(slot: Slot) -> bool:
    return slot.home is not None and slot.home.kind is Kind.FUNCTION


def _nearest(case: Case) -> int | None:
    return next((index for index, slot in enumerate(case.slots) if slot.sizes), None)
