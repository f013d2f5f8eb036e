"""Work out the whole change to a project, and make it."""

from __future__ import annotations

import difflib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from pytest_hermetic import TestSize, write_atomically
from pytest_hermetic_apply._borrowers import Layout
from pytest_hermetic_apply._facts import Collected, FunctionFacts, Survey
from pytest_hermetic_apply._outcomes import Outcome, Outcomes
from pytest_hermetic_apply._planner import Kind, Planner, Run, Site, largest
from pytest_hermetic_apply._registering import lines_to_add, size_markers, with_markers
from pytest_hermetic_apply._resize import Resizer, without_outgrown_sizes
from pytest_hermetic_apply._rewrite import rewrite
from pytest_hermetic_apply._sites import Sites, files_of
from pytest_hermetic_apply._sources import CHANGED, LeftAlone, Sources
from pytest_hermetic_apply._summary import Result

_Marks = Mapping[Site, TestSize]
_UNMEASURED = (Outcome.FAILED, Outcome.SKIPPED)


class Change:
    def __init__(
        self,
        survey: Survey,
        outcomes: Outcomes,
        needs: Mapping[str, TestSize],
        sources: Sources,
        layout: Layout,
        resize: bool,
    ) -> None:
        self._sources, self._resize = sources, resize
        wanted = [
            test
            for test in survey.tests
            if outcomes.of(test.nodeid) is Outcome.PASSED
            and (resize or not test.has_own_size)
            and _size_of(test) != {needs.get(test.nodeid)}
        ]
        self._sites = sites = Sites(survey, wanted, sources, layout)
        self._before = [
            Run(it.nodeid, outcomes.of(it.nodeid), needs.get(it.nodeid), tuple(sites.slots(it)))
            for it in survey.tests
        ]
        barred = sites.barred()
        self._resizer = Resizer(sites.markers_at, barred)
        runs = self._resizer.corrected(self._before) if resize else self._before
        runs = without_outgrown_sizes(runs, [it.name for it in survey.tests], written_too=resize)
        self._tests = dict(zip(runs, survey.tests, strict=True))
        self._planner = Planner(runs, barred)

    def count(self) -> int:
        """Return how many new markers it takes."""
        return len(self._planner.plan())

    def make(self, *, write: bool) -> Result:
        planned = self._planner.plan()
        by_file: dict[str, dict[Site, TestSize]] = defaultdict(dict)
        for site, size in planned.items():
            by_file[site.path][site] = size
        for site, _ in self._resizer.corrections:
            by_file.setdefault(site.path, {})
        # A wide marker can count on a larger one in the file of a base class, so that goes first.
        lenders = {path for it in self._tests.values() for path in files_of(it) if path != it.path}
        result, placed = Result(), dict(planned)
        for path in sorted(by_file, key=lambda path: (path not in lenders, path)):
            try:
                if len(placed) < len(planned) and self._would_differ(path, planned, placed):
                    raise LeftAlone("depends on markers that could not be written")
                self._edit(path, by_file[path], result, write=write)
            except LeftAlone as refusal:
                self._sources.refusals[path] = str(refusal)
                placed = {site: size for site, size in placed.items() if site.path != path}
        self._account(placed, result)
        return result

    def register(
        self, path: Path | None, registered: Sequence[str], result: Result, *, write: bool
    ) -> None:
        """`path` is the file with pytest's settings, and `registered` its `markers` setting."""
        markers = size_markers(registered)
        if path is None or not path.is_file():
            result.to_register = (
                "create pytest.ini with these lines",
                [*lines_to_add(None, markers)],
            )
            return
        real = path.resolve()
        name = self._sources.display(real)
        try:
            old = self._sources.read(real)
            new = with_markers(path, old, markers)
            if new == old:
                return
            if write:
                _replace(real, old, new)
            else:
                result.diff += _diff(_lines(old), _lines(new), name)
            result.registered_in = name
        except LeftAlone as refusal:
            advice = f"add these to pytest's section of {name}, which {refusal}"
            result.to_register = advice, [*lines_to_add(path, markers)]

    def _would_differ(self, path: str, planned: _Marks, placed: _Marks) -> bool:
        runs = (run for run, test in self._tests.items() if test.path == path)
        return any(run.sizes(placed) - run.sizes(planned) for run in runs)

    def _edit(self, path: str, marks: _Marks, result: Result, *, write: bool) -> None:
        source, name = self._sources.get(path), self._sources.display(path)
        assert source is not None
        targets = {
            self._sites.targets[site]._replace(
                arguments=self._resizer.arguments.get(site, "")
            ): size
            for site, size in marks.items()
        }
        corrections = {
            marker: size
            for (site, markers), size in self._resizer.corrections.items()
            for marker in markers
            if site.path == path
        }
        data = rewrite(source, targets, corrections, self._sources.root)
        if write:
            _replace(source.path, source.data, data)
        else:
            lines_of = source.outline.text.lines_of
            result.diff += _diff(lines_of(source.data), lines_of(data), name)
        result.files[name] = len(marks) + len(corrections)

    def _account(self, placed: _Marks, result: Result) -> None:
        for before, (run, test) in zip(self._before, self._tests.items(), strict=True):
            had = before.sizes({})
            is_refused = any(path in self._sources.refusals for path in files_of(test))
            sizes = (run.sizes(placed) - run.sizes({}) if is_refused else run.sizes(placed)) or had
            if sizes and not sizes <= had:
                result.sized.update(sizes)
                result.skipped += run.outcome is Outcome.SKIPPED
            elif had and run.outcome in _UNMEASURED and not test.has_own_size:
                result.by_settings.setdefault(run.outcome, Counter())[test.name] += 1
            elif had:
                result.already_sized += 1
                is_wrong = run.need and run.need.rank > largest(had).rank
                is_ours = self._resize or not test.has_own_size
                if is_wrong and is_ours and run.outcome is Outcome.PASSED:
                    reason = "its marker is not one that can be edited"
                    if is_refused or not run.sizes({}):
                        reason = self._reason(run, test)
                    result.too_small.setdefault(reason, Counter())[test.name] += 1
            elif run.outcome is Outcome.PASSED:
                result.unsized.setdefault(self._reason(run, test), Counter())[test.name] += 1
                for path in filter(self._sources.refusals.__contains__, files_of(test)):
                    result.left_alone[self._sources.display(path)] = self._sources.refusals[path]
            else:
                result.not_passed.setdefault(run.outcome, Counter())[test.name] += 1

    def _reason(self, run: Run, test: Collected) -> str:
        if run.need is None:
            return "no size permits what it does"
        wider = next(filter(None, map(self._planner.objection, run.homes(Kind.MODULE))), "")
        for path in files_of(test):
            if refusal := self._sources.refusals.get(path):
                also = f", and on its own file {wider}" if wider.startswith("a marker") else ""
                return f"{self._sources.display(path)} {refusal}{also}"
        if not any(isinstance(level.subject, FunctionFacts) for level in test.levels):
            return "it cannot take a marker; give its file a size in the sizes setting"
        objection = next(filter(None, map(self._planner.objection, run.homes(*Kind))), None)
        if objection and run.homes(Kind.FUNCTION):
            return objection
        return "it has no definition to decorate" + (f", and {objection}" if objection else "")


def _size_of(test: Collected) -> frozenset[TestSize]:
    by_setting = frozenset([test.setting_size] if test.setting_size else [])
    return next((level.sizes for level in test.levels if level.sizes), by_setting)


def _replace(path: Path, old: bytes, new: bytes) -> None:
    try:
        # Planning a large project takes long enough for an editor to save in between.
        if path.read_bytes() != old:
            raise LeftAlone(CHANGED)
        write_atomically(path, new)
    except OSError as error:
        raise LeftAlone(f"cannot be written ({error.strerror or error})") from error


def _lines(data: bytes) -> list[str]:
    return [line.decode() for line in data.splitlines(keepends=True)]


def _diff(old: Sequence[str], new: Sequence[str], name: str) -> Iterator[str]:
    for line in difflib.unified_diff(old, new, f"a/{name}", f"b/{name}"):
        yield line.rstrip("\r\n")
        if not line.endswith(("\r", "\n")):
            yield r"\ No newline at end of file"
