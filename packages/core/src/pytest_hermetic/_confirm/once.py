"""Deciding which tests and fixtures must not run a second time.

The journal undoes what Python does to files. It cannot undo what a program, a database or a server
does, and to undo half of a fixture's work can lose data. So can a second run that is left as it is.
"""

import re
import tempfile
from collections.abc import Iterable, Iterator

from pytest_hermetic._confirm.older_files import OlderFiles
from pytest_hermetic._report.results import Lasting, Result, Results
from pytest_hermetic._report.suggestions import unconfirmed
from pytest_hermetic._violation.violation import Violation

_UNDONE = ("filesystem", "sleep")
_IN_MEMORY = r":memory:|mode=memory|sqlite[\w+]*://(?: |$)"


def is_beyond_undoing(causes: Iterable[Violation]) -> bool:
    return any(cause["resource"] not in _UNDONE for cause in causes)


def may_reach_data(causes: Iterable[Violation]) -> bool:
    """A SQLite database in memory, or in the temporary folder, holds nothing of the user's."""

    def is_scratch(text: str) -> bool:
        is_temporary = tempfile.tempdir is not None and tempfile.tempdir in text
        return "sqlite" in text and (is_temporary or bool(re.search(_IN_MEMORY, text)))

    return is_beyond_undoing(
        cause
        for cause in causes
        if cause["resource"] != "database" or not all(map(is_scratch, cause["examples"]))
    )


def give_up_tests(results: Results, older: OlderFiles) -> None:
    """In the first process, which has listed the files before any worker could make one."""
    of_fixture: dict[str, tuple[str, str]] = {}
    for each in results.lasting:
        if reason := next(_reasons(each, results, older), None):
            of_fixture.setdefault(each["fixture"], reason)
    for result in results:
        before = result.suggestion
        if before and before["size"] in results.exceeded:
            reasons = (of_fixture[name] for name in result.wider_fixtures if name in of_fixture)
            if reason := next(reasons, None) or _own_reason(result, results):
                result.suggestion = unconfirmed(before, *reason)


def may_start_afresh(results: Results) -> bool:
    """A fresh process would set data aside again, and may not run the teardown that restores it."""
    may_restore = (each["is_teardown"] and each["may_reach_data"] for each in results.lasting)
    return not (results.beginnings and any(may_restore))


def _reasons(work: Lasting, results: Results, older: OlderFiles) -> Iterator[tuple[str, str]]:
    name = work["fixture"].rpartition("::")[2].partition("[")[0]
    yield from (("data", shown) for shown in older.among(work["changed"]))
    if work["reads_selection"]:
        yield "selection", name
    if work["may_reach_data"] and results.endings:
        yield "ending", f"{name}; {_listed(results.endings)}"
    if work["may_reach_data"] and work["is_teardown"]:
        its_own = (each for each in results.lasting if each["fixture"] == work["fixture"])
        if all(each["is_teardown"] for each in its_own if each["is_beyond_undoing"]):
            yield "teardown", name
        elif results.beginnings:
            yield "teardown", f"{name}; {_listed(results.beginnings)}"


def _own_reason(result: Result, results: Results) -> tuple[str, str] | None:
    if results.endings and result.suggestion and may_reach_data(result.suggestion["causes"]):
        return "ending", _listed(results.endings)
    return None


def _listed(places: set[str]) -> str:
    return ", ".join(sorted(places))
