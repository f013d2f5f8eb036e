"""The run has shown which size each test needs. This module turns that into edits.

It plans the markers, writes them file by file, and says why any test is left without its size.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping

from pytest_hermetic import TestSize
from pytest_hermetic_apply._borrowers import Layout
from pytest_hermetic_apply._facts import Collected, FunctionFacts, Survey
from pytest_hermetic_apply._outcomes import Outcome, Outcomes
from pytest_hermetic_apply._planner import Case, Kind, Planner, Site, largest
from pytest_hermetic_apply._resize import Resizer, without_outgrown_sizes
from pytest_hermetic_apply._rewrite import rewrite
from pytest_hermetic_apply._sites import Sites, files_of
from pytest_hermetic_apply._sources import LeftAlone, Sources, overwrite
from pytest_hermetic_apply._summary import Result
from pytest_hermetic_apply._written import Marker

_Marks = Mapping[Site, TestSize]
_UNMEASURED = (Outcome.FAILED, Outcome.SKIPPED)


class Change:
    def __init__(
        self,
        outcomes: Outcomes,
        needs: Mapping[str, TestSize],
        sources: Sources,
        layout: Layout,
        survey: Survey,
        resize: bool,
    ) -> None:
        self._sources = sources
        self._resize = resize
        wanted = [
            test
            for test in survey.tests
            if outcomes.of(test.nodeid) is Outcome.PASSED
            and (resize or not test.has_own_size)
            and _size_of(test) != {needs.get(test.nodeid)}
        ]
        sites = Sites(survey, wanted, sources, layout)
        self._sites = sites
        self._before = [
            Case(it.nodeid, outcomes.of(it.nodeid), needs.get(it.nodeid), tuple(sites.slots(it)))
            for it in survey.tests
        ]
        barred = sites.barred()
        self._resizer = Resizer(sites.markers_at, barred)
        cases = self._resizer.corrected(self._before) if resize else self._before
        cases = without_outgrown_sizes(cases, [it.name for it in survey.tests], written_too=resize)
        self._tests = dict(zip(cases, survey.tests, strict=True))
        self._planner = Planner(cases, barred)
        self.planned = self._planner.plan()
        """The new markers."""

    def make(self, *, write: bool) -> Result:
        by_file: dict[str, dict[Site, TestSize]] = defaultdict(dict)
        for site, size in self.planned.items():
            by_file[site.path][site] = size
        for site, _ in self._resizer.corrections:
            by_file.setdefault(site.path, {})
        # A wide marker can count on a larger one in the file of a base class, so that goes first.
        lenders = {path for it in self._tests.values() for path in files_of(it) if path != it.path}
        result = Result()
        placed = dict(self.planned)
        for path in sorted(by_file, key=lambda path: (path not in lenders, path)):
            try:
                if len(placed) < len(self.planned) and self._would_differ(path, placed):
                    raise LeftAlone("depends on markers that could not be written")
                self._edit(path, by_file[path], result, write=write)
            except LeftAlone as refusal:
                self._sources.refusals[path] = str(refusal)
                placed = {site: size for site, size in placed.items() if site.path != path}
        self._account(placed, result)
        return result

    def _would_differ(self, path: str, placed: _Marks) -> bool:
        cases = (case for case, test in self._tests.items() if test.path == path)
        return any(case.sizes(placed) - case.sizes(self.planned) for case in cases)

    def _edit(self, path: str, marks: _Marks, result: Result, *, write: bool) -> None:
        source = self._sources.get(path)
        name = self._sources.display(path)
        assert source is not None
        targets = {}
        for site, size in marks.items():
            arguments = self._resizer.arguments.get(site, "")
            targets[self._sites.targets[site]._replace(arguments=arguments)] = size
        corrections: dict[Marker, TestSize] = {}
        for (site, markers), size in self._resizer.corrections.items():
            if site.path == path:
                corrections |= dict.fromkeys(markers, size)
        data = rewrite(source, targets, corrections, self._sources.root)
        if write:
            overwrite(source.path, source.data, data)
        else:
            lines_of = source.outline.text.lines_of
            result.add_diff(lines_of(source.data), lines_of(data), name)
        result.files[name] = len(marks) + len(corrections)

    def _account(self, placed: _Marks, result: Result) -> None:
        """Count each test as newly sized, as sized already, or as left without a size."""
        for before, (case, test) in zip(self._before, self._tests.items(), strict=True):
            had = before.present_sizes()
            is_refused = any(path in self._sources.refusals for path in files_of(test))
            sizes = case.sizes(placed)
            if is_refused:
                sizes -= case.present_sizes()
            if not sizes <= had:
                result.sized.update(sizes)
                result.skipped += case.outcome is Outcome.SKIPPED
            elif had and case.outcome in _UNMEASURED and not test.has_own_size:
                result.by_settings.setdefault(case.outcome, Counter())[test.name] += 1
            elif had:
                result.already_sized += 1
                is_wrong = case.need and case.need.rank > largest(had).rank
                is_ours = self._resize or not test.has_own_size
                if is_wrong and is_ours and case.outcome is Outcome.PASSED:
                    reason = "its marker is not one that can be edited"
                    if is_refused or not case.present_sizes():
                        reason = self._reason(case, test)
                    result.too_small.setdefault(reason, Counter())[test.name] += 1
            elif case.outcome is Outcome.PASSED:
                result.unsized.setdefault(self._reason(case, test), Counter())[test.name] += 1
                for path in filter(self._sources.refusals.__contains__, files_of(test)):
                    result.left_alone[self._sources.display(path)] = self._sources.refusals[path]
            else:
                result.not_passed.setdefault(case.outcome, Counter())[test.name] += 1

    def _reason(self, case: Case, test: Collected) -> str:
        """Say why a test that passed has not been given the size that it needs."""
        if case.need is None:
            return "no size permits what it does"
        wider = next(filter(None, map(self._planner.objection, case.homes(Kind.MODULE))), "")
        for path in files_of(test):
            refusal = self._sources.refusals.get(path)
            if refusal:
                also = f", and on its own file {wider}" if wider.startswith("a marker") else ""
                return f"{self._sources.display(path)} {refusal}{also}"
        if not any(isinstance(level.subject, FunctionFacts) for level in test.levels):
            return "it cannot take a marker; give its file a size in the sizes setting"
        objection = next(filter(None, map(self._planner.objection, case.homes(*Kind))), None)
        if objection and case.homes(Kind.FUNCTION):
            return objection
        return "it has no definition to decorate" + (f", and {objection}" if objection else "")


def _size_of(test: Collected) -> frozenset[TestSize]:
    by_setting = frozenset([test.setting_size] if test.setting_size else [])
    return next((level.sizes for level in test.levels if level.sizes), by_setting)
