"""Deciding which tests and fixtures must not run a second time.

The journal undoes what Python does to files. It cannot undo what a program, a database or a server
does, and to undo half of a fixture's work can lose data. So can a second run that is left as it is.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from pytest_hermetic._confirm.older_data import OlderData
from pytest_hermetic._confirm.older_files import OlderFiles
from pytest_hermetic._guard.violations import Breach
from pytest_hermetic._model.sizes import TestSize
from pytest_hermetic._report.results import Lasting, Result, Results, Suggestion
from pytest_hermetic._report.suggestions import unconfirmed
from pytest_hermetic._violation.record import Record


class SecondRun(NamedTuple):
    """A process that confirms asks it of each action: a cold start does what a cache had hidden."""

    older: OlderData
    repeatable: set[str]
    """The wider fixtures that may reach data again. No test may, nor any other fixture."""

    def spares(self, size: TestSize | None, breach: Breach, record: Record) -> bool:
        """For a test of that size, or else for a wider fixture."""
        if size is not None and size not in breach.allowed_in:
            return False
        has_opened = record.explaining(breach.resource, breach.allowed_in) is not None
        return not self.older.would_be_reached(breach.resource, str(breach.action), has_opened)


def give_up_tests(
    results: Results, older: OlderFiles, held: set[str]
) -> tuple[SecondRun, dict[str, Suggestion]]:
    """In the first process, which has listed the files before any worker could make one.

    Also return the former suggestions of the small tests that need none but the `held` fixtures to
    use a resource. A copy that has those already can still confirm them.
    """
    lone = _lone_teardowns(results.lasting)
    endings = results.endings | {f"the teardown of {_short(each)}" for each in lone}
    of_fixture: dict[str, tuple[str, str]] = {}
    for each in results.lasting:
        is_lone = each["fixture"] in lone
        others = results.endings if is_lone else endings
        if reason := next(_reasons(each, is_lone, results.beginnings, others, older), None):
            of_fixture.setdefault(each["fixture"], reason)
    busy = {each["fixture"] for each in results.lasting}
    usable = held - {each["fixture"] for each in results.lasting if each["reads_selection"]}
    spared = {}
    for result in results:
        if (before := result.suggestion) and results.is_in_doubt(result):
            reasons = (of_fixture[name] for name in result.wider_fixtures if name in of_fixture)
            if older.data.may_have_been_reached(before["causes"]):
                result.suggestion = unconfirmed(before, "own data", "")
            elif reason := next(reasons, None):
                result.suggestion = unconfirmed(before, *reason)
                if before["size"] == "small" and busy.intersection(result.wider_fixtures) <= usable:
                    spared[result.nodeid] = before
    reaching = {each["fixture"] for each in results.lasting if each["may_reach_data"]}
    return SecondRun(older.data, reaching - of_fixture.keys()), spared


@contextlib.contextmanager
def second_chance(results: Results, spared: dict[str, Suggestion]) -> Iterator[list[Result]]:
    """Yield the tests with their former suggestions. Any that is not settled is given up again."""
    given_up = {each: each.suggestion for each in results if each.nodeid in spared}
    for result in given_up:
        result.suggestion = spared[result.nodeid]
    yield [*given_up]
    for result, before in given_up.items():
        assert result.suggestion is not None
        size, kind = result.suggestion["size"], result.suggestion.get("unconfirmed")
        has_own_reason = kind in ("failed", "skipped") and result.suggestion["reason"].endswith(")")
        if size != "small" and (size is None or size in results.exceeded) and not has_own_reason:
            result.suggestion = before


def may_start_afresh(results: Results) -> bool:
    """A fresh process would set data aside again, and may not run the teardown that restores it."""
    may_restore = (each["is_teardown"] and each["may_reach_data"] for each in results.lasting)
    return not (results.beginnings and any(may_restore))


def _lone_teardowns(lasting: list[Lasting]) -> set[str]:
    """Return the fixtures whose teardown may restore what their set-up has not set aside."""
    set_ups = {(e["fixture"], e["is_beyond_undoing"]) for e in lasting if not e["is_teardown"]}
    return {
        each["fixture"]
        for each in lasting
        if each["is_teardown"]
        and set_ups.isdisjoint((each["fixture"], e) for e in (True, each["may_reach_data"]))
    }


def _reasons(
    work: Lasting, is_lone: bool, beginnings: set[str], endings: set[str], older: OlderFiles
) -> Iterator[tuple[str, str]]:
    name, endings = _short(work["fixture"]), {*endings, *work["endings"]}
    # Python's own work on files matters only if it may be one half of a pair.
    if work["is_beyond_undoing"] or endings or (work["is_teardown"] and beginnings):
        yield from (("data", shown) for shown in older.among(work["changed"]))
    if work["reads_selection"]:
        yield "selection", name
    if work["may_reach_data"] and endings:
        yield "ending", f"{name}; {_listed(endings)}"
    if work["may_reach_data"] and work["is_teardown"]:
        if is_lone:
            yield "teardown", name
        elif beginnings:
            yield "teardown", f"{name}; {_listed(beginnings)}"
    if work["may_reach_data"] and not work["has_teardown"]:
        yield "no teardown", name


def _short(fixture: str) -> str:
    return fixture.rpartition("::")[2].partition("[")[0]


def _listed(places: set[str]) -> str:
    return ", ".join(sorted(places))
