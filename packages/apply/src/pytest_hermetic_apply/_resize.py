"""Decide what becomes of the sizes that tests have already.

A written marker is corrected where all the tests that it decides agree. Any other size stays, as a
setting's does, and the functions that differ from it are planned as if they had none.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from pytest_hermetic import TestSize
from pytest_hermetic_apply._outcomes import Outcome
from pytest_hermetic_apply._planner import Kind, Run, Site, largest
from pytest_hermetic_apply._written import Marker

Written = tuple[Site, tuple[Marker, ...]]
"""The markers of one size on a statement, or on its parameters."""
_EXCUSED = (Outcome.SKIPPED, Outcome.XFAILED)


class Resizer:
    def __init__(
        self, markers_at: Callable[[Site], Sequence[Marker]], barred: Mapping[Site, str]
    ) -> None:
        self._markers_at, self._barred = markers_at, barred
        self.corrections: dict[Written, TestSize] = {}
        #: For a function that gets a marker of its own, the arguments of the one that it had.
        self.arguments: dict[Site, str] = {}

    def corrected(self, runs: Sequence[Run]) -> list[Run]:
        deciders = {run: self._decider(run) for run in runs}
        decided: dict[Written, list[Run]] = defaultdict(list)
        for run, written in deciders.items():
            if written is not None and written[0] not in self._barred:
                decided[written].append(run)
        for written, its_runs in decided.items():
            if (size := _correction(written, its_runs)) is not written[1][0].size:
                self.corrections[written] = size
        return [self._as_corrected(run, written) for run, written in deciders.items()]

    def _decider(self, run: Run) -> Written | None:
        index = _nearest(run)
        if index is None:
            return None
        slot = run.slots[index]
        # A parameter has no statement: its marker is among its function's decorators.
        sites = (
            run.homes(Kind.FUNCTION)
            if slot.of_parameter
            else [slot.home, *sorted(slot.others, key=str)]
        )
        for site in filter(None, sites):
            markers = self._markers_at(site)
            found = [
                it
                for it in markers
                if it.size in slot.sizes and it.on_parameter == slot.of_parameter
            ]
            if len({it.size for it in found}) == 1 and (len(slot.sizes) == 1 or site == slot.home):
                return site, tuple(found)
        return None

    def _as_corrected(self, run: Run, written: Written | None) -> Run:
        if written is None:
            return run
        site, markers = written
        slots, index = list(run.slots), _nearest(run) or 0
        size = self.corrections.get(written, markers[0].size)
        slots[index] = slots[index]._replace(sizes=frozenset([size]))
        if site.kind is not Kind.FUNCTION and markers[0].arguments:
            self.arguments |= dict.fromkeys(run.homes(Kind.FUNCTION), markers[0].arguments)
            slots[:index] = (
                it for it in slots[:index] if it.home and it.home.kind is Kind.FUNCTION
            )
        return replace(run, slots=tuple(slots))


def without_outgrown_sizes(
    runs: Sequence[Run], names: Sequence[str], *, written_too: bool
) -> list[Run]:
    """Take from each function the wider size that is not the one it needs."""
    movable = [_is_movable(run, written_too) for run in runs]
    needs: dict[str, list[TestSize]] = defaultdict(list)
    differing: set[str] = set()
    for run, name, can_move in zip(runs, names, movable, strict=True):
        if can_move and run.outcome is Outcome.PASSED and run.need:
            needs[name].append(run.need)
            if run.sizes({}) != {run.need}:
                differing.add(name)
    return [
        replace(run, slots=run.slots[: _nearest(run)], outgrown=largest(run.sizes({})))
        if can_move and name in differing and run.sizes({}) != {largest(needs[name])}
        else run
        for run, name, can_move in zip(runs, names, movable, strict=True)
    ]


def _is_movable(run: Run, written_too: bool) -> bool:
    if (index := _nearest(run)) is None:
        return False
    slot = run.slots[index]
    # Beside a function's own size, which a hook may have added, a second would be an error.
    is_wider = any(it.home and it.home.kind is Kind.FUNCTION for it in run.slots[:index])
    return slot.of_setting or (written_too and is_wider)


def _correction(written: Written, runs: Iterable[Run]) -> TestSize:
    site, (marker, *_) = written
    runs = list(runs)
    passed = [run for run in runs if run.outcome is Outcome.PASSED and run.need]
    if not passed:
        return marker.size
    need = largest(run.need for run in runs)
    if site.kind is Kind.FUNCTION:  # It can always grow, but shrinks only on full evidence.
        known = all(run in passed or run.outcome in _EXCUSED for run in runs)
        return need if known else largest([need, marker.size])
    by_function: dict[object, list[TestSize | None]] = defaultdict(list)
    for run in runs:
        by_function[tuple(run.homes(Kind.FUNCTION))].append(run.need)
    agreed = len(passed) == len(runs) and {largest(it) for it in by_function.values()} == {need}
    return need if agreed else marker.size


def _nearest(run: Run) -> int | None:
    return next((index for index, slot in enumerate(run.slots) if slot.sizes), None)
