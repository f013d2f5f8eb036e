"""Choosing the smallest size at which a test would pass, and saying why.

The test has been watched as if it were small. Each thing that it did, and that a small test may
not, is a cause. The size must allow every cause, and leave room for the test's duration. Confirming
may then raise the size, or take it away.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from pytest_hermetic._model.sizes import SIZES, TestSize
from pytest_hermetic._model.text import displayed
from pytest_hermetic._report.results import Result, Suggestion
from pytest_hermetic._violation.violation import Violation, place_and_library_of, place_of

HEADROOM = 2
"""A suggested size leaves room for the test to take this many times as long."""
_SLOWER_MACHINE = 10
"""A size may have been written on a machine where the test took this many times as long."""
UNCONFIRMED = {
    "failed": (
        "it failed",
        "It may lean on an earlier test. Make it pass alone, or size it yourself.",
    ),
    "fixture": (
        "a fixture failed",
        "Have the fixture stop or remove what it makes, in its teardown. If it cannot run twice, "
        "pass --hermetic-no-confirm.",
    ),
    "skipped": ("it was skipped", "It may wait for another test, whose size it should have."),
    "missing": (
        "it was not collected again",
        "Give it an id that is the same in each run, and turn off plugins that select tests.",
    ),
    "same id": ("a doctest or another test has the same id", "Rename the function."),
    "died": ("it hung, or ended its process", "Make it pass alone, or size it yourself."),
    "start": (
        "the second run could not start",
        "It starts as an xdist worker, after the first run has ended. If a hook needs what xdist "
        "gives a worker, run with -n 1. Or pass --hermetic-no-confirm.",
    ),
    "cache": (
        "in every round, an earlier test may have filled a cache",
        "Mend the caches that are listed below, or run again on fewer files.",
    ),
    "crashes": (
        "in every round, an earlier test hung or ended its process",
        "If they all have one fixture, it may wait for something that the first run still holds.",
    ),
    "interrupted": ("the run was interrupted", "Let it run to its end."),
}
"""For each kind of reason: what happened, and what to do."""


def suggest(
    causes: Sequence[Violation], duration: float, time_limits: Mapping[str, float]
) -> Suggestion:
    """Work out the size from what the test did that a small test may not."""
    allowed = [size.value for size in SIZES if all(size in c["allowed_in"] for c in causes)]
    roomy = [size for size in allowed if duration * HEADROOM <= time_limits[size]]
    tight = [size for size in allowed if duration <= time_limits[size]]
    size = next(iter(roomy or tight), None)
    if allowed and size != allowed[0]:
        limit = time_limits[allowed[0]]
        reason = f"takes {duration:.2f} s, against a limit of {limit:g} s for {allowed[0]}"
    elif causes:
        worst = min(causes, key=lambda cause: len(cause["allowed_in"]))
        # Without a line of the user's, as in Django's TestCase, only the library tells why.
        where = place_of(worst) if worst["function"] else place_and_library_of(worst)
        reason = f"{worst['kind']}, from {where}"
        if size is None:
            reason += f": {worst['detail']}"
    else:
        reason = "stays in memory, and is quick"
    return Suggestion(size=size, reason=f"{size or 'no size'}: {reason}", causes=list(causes))


def differs_by_time(result: Result, time_limits: Mapping[str, float]) -> bool:
    """Whether the test has another size than the suggested one, and its duration may be why."""
    suggestion = result.suggestion
    if not (result.size and suggestion and suggestion["size"]) or result.size == suggestion["size"]:
        return False
    size = TestSize(result.size)
    if size.rank < TestSize(suggestion["size"]).rank:
        return all(size in cause["allowed_in"] for cause in suggestion["causes"])
    return result.traits["duration"] * _SLOWER_MACHINE > time_limits[SIZES[size.rank - 1]]


def exceeded(
    causes: Sequence[Violation], duration: float, time_limits: Mapping[str, float]
) -> list[str]:
    """Return the sizes that do not allow what was done, or the time that it took."""
    # No size allows a leak. It counts as large here, so that large tests are never run again.
    possible = [cause["allowed_in"] or ["large", "xlarge"] for cause in causes]
    return [
        size.value
        for size in SIZES
        if duration * HEADROOM > time_limits[size] or any(size not in sizes for sizes in possible)
    ]


def with_cache(before: Suggestion, found: Sequence[Violation]) -> Suggestion:
    """Raise a suggestion, after the test was refused the `found` actions from a cold start."""
    causes = [*before["causes"], *found]
    bigger = SIZES[TestSize(before["size"] or "").rank + 1 :]
    size = next((s.value for s in bigger if all(s in c["allowed_in"] for c in causes)), None)
    reason = f"{size or 'no size'}: {found[0]['kind']} from a cold start, from {place_of(found[0])}"
    reason += "" if size else f": {found[0]['detail']}"
    cached = [*before.get("cached", ()), *found]
    return Suggestion(size=size, reason=reason, causes=causes, cached=cached)


def unconfirmed(before: Suggestion, kind: str, words: str) -> Suggestion:
    reason = f"not confirmed as {before['size']}: {UNCONFIRMED[kind][0]}"
    reason += f" ({displayed(words)})" if words else ""
    return {**before, "size": None, "reason": reason, "unconfirmed": kind}


class Cache(NamedTuple):
    cause: Violation
    """One of its actions."""
    tests: int
    """How many tests it was hidden from."""
    may_be_warmed: bool
    """Not if filling it can reach another host: a session fixture would only hide that."""


def caches(results: Iterable[Result]) -> list[Cache]:
    """Return the caches that confirming has found, with those that hid most tests' needs first."""

    def owner(cause: Violation) -> object:
        return cause["library"] or (cause["location"].rpartition(":")[0], cause["function"])

    def name(cause: Violation) -> tuple[str, str]:
        return cause["resource"], cause["library"] or cause["location"]

    suggestions = [result.suggestion for result in results if result.suggestion]
    first = (cause for each in suggestions for cause in each.get("cached", ())[:1])
    found = {name(cause): cause for cause in first if cause["allowed_in"]}  # The others are leaks.
    tests = Counter(key for each in suggestions for key in {*map(name, each.get("cached", ()))})
    # A download that an earlier run has left on the disk looks like any other file.
    downloaders = {
        owner(cause)
        for each in suggestions
        for cause in each["causes"]
        if "medium" not in cause["allowed_in"] or "project_advice" in cause
    }
    rows = [Cache(each, tests[key], owner(each) not in downloaders) for key, each in found.items()]
    return sorted(rows, key=lambda row: -row.tests)
