"""Deciding which tests and fixtures must not run a second time.

The journal undoes what Python does to files. It cannot undo what a program, a database or a server
does, and a teardown is no proof that a fixture does: it may only close a connection.
"""

import contextlib
import re
from collections.abc import Iterator

from pytest_hermetic._confirm.older_files import OlderFiles
from pytest_hermetic._report.results import Lasting, Result, Results, Suggestion
from pytest_hermetic._report.suggestions import unconfirmed

WATCHED = {"database", "filesystem", "network", "process"}
"""The blockers that show what a second run would reach."""
_FOR_SAFETY = ("beginning", "cold data", "data", "fixture's data")
"""The reasons that a copy which only reads may overcome."""


def give_up_all(results: Results, lacking: set[str]) -> None:
    for result in filter(results.is_in_doubt, results):
        assert result.suggestion is not None
        result.suggestion = unconfirmed(result.suggestion, "unwatched", ", ".join(sorted(lacking)))


def give_up_tests(results: Results, older: OlderFiles, held: set[str]) -> dict[str, Suggestion]:
    """In the first process, which has listed the files before any worker could make one.

    Return the former suggestions of the small tests that need none but the `held` fixtures to do
    more than read. A copy that has those already can still confirm them.
    """
    of_fixture = {each["fixture"]: why for each in results.lasting if (why := _reason(each, older))}
    busy = {each["fixture"] for each in results.lasting if not each["only_looks"]}
    usable = held - {each["fixture"] for each in results.lasting if each["reads_selection"]}
    spared = {}
    for result in results:
        if not ((before := result.suggestion) and results.is_in_doubt(result)):
            continue
        if older.data.may_have_been_reached(before["causes"]):
            result.suggestion = unconfirmed(before, "own data", "")
            continue
        once = sorted(of_fixture.keys() & result.wider_fixtures, key=lambda e: (e in usable, e))
        reason = of_fixture[once[0]] if once else None
        if before["size"] == "small" and usable.issuperset(once):
            if not (others := busy.intersection(result.wider_fixtures) - usable):
                spared[result.nodeid] = before
            elif reason:
                reason = "beside", _short(min(others))
        if reason:
            result.suggestion = unconfirmed(before, *reason)
    return spared


@contextlib.contextmanager
def second_chance(results: Results, spared: dict[str, Suggestion]) -> Iterator[list[Result]]:
    """Yield the tests with their former suggestions. Any that is not settled is given up again."""
    given_up = {
        each: each.suggestion
        for each in results
        if each.nodeid in spared and each.suggestion
        if each.suggestion.get("unconfirmed") in _FOR_SAFETY
    }
    for result in given_up:
        result.suggestion = spared[result.nodeid]
    yield [*given_up]
    for result, before in given_up.items():
        assert result.suggestion is not None
        size, kind = result.suggestion["size"], result.suggestion.get("unconfirmed")
        words = "" if kind == "beginning" else result.suggestion.get("particulars", "")
        is_settled = size == "small" or (size is not None and size not in results.exceeded)
        if is_settled or (kind in ("failed", "skipped") and words):
            continue
        result.suggestion = before
        if before["unconfirmed"] == "fixture's data":  # Its advice is what has just been tried.
            words = "; ".join(filter(None, [before["particulars"], words]))
            result.suggestion = unconfirmed(spared[result.nodeid], "only reading", words)


def may_start_afresh(results: Results) -> bool:
    """A fresh process would set data aside again, and may not run the teardown that restores it."""
    may_restore = (each["is_teardown"] and each["may_reach_data"] for each in results.lasting)
    return not (results.must_begin_once or (results.beginnings and any(may_restore)))


def _reason(work: Lasting, older: OlderFiles) -> tuple[str, str] | None:
    name = _short(work["fixture"])
    if work["reads_selection"]:
        return "selection", name
    if work["may_reach_data"]:
        return "fixture's data", name
    return next((("data", shown) for shown in older.among(work["changed"])), None)


def _short(fixture: str) -> str:
    """pytest makes a fixture of a set-up such as `setUpClass`."""
    name = fixture.rpartition("::")[2].partition("[")[0]
    return re.sub(r"^_(?:unittest|xunit)_(\w+?)_fixture_", r"\1 of ", name)
