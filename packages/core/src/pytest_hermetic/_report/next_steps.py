"""Finding the changes that would make the most tests small.

Suppose that 200 tests use the disk only through the fixture `db`. Changing that one fixture frees
them all, so it is a good first step. A change is named by its piece of code, such as "the fixture
db". A test is freed only when every one of its causes is removed, which may take a pair of changes.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from pytest_hermetic._model.text import printable
from pytest_hermetic._report.results import Result
from pytest_hermetic._violation.violation import Violation

Way = tuple[str, ...]
"""One change, or a pair, after which nothing keeps a test from being small."""

FIXTURE = "the fixture "
_MOST_STEPS = 20


def changes_for(cause: Violation) -> list[str]:
    """Name the pieces of code that a cause comes through. Changing any one of them removes it."""
    changes = []
    is_a_librarys_own = cause["fixture"].startswith("_") and not cause["function"]
    if cause["fixture"] and not (is_a_librarys_own and cause["library"]):
        changes.append(FIXTURE + printable(cause["fixture"]))
    if cause["function"] not in ("", cause["fixture"]):
        changes.append(f"{cause['function']} in {cause['location'].rpartition(':')[0]}")
    if not changes and cause["library"]:
        changes.append(f"the set-up that {cause['library']} does")
    return changes or [cause["location"]]


def _ways_to_free(result: Result) -> list[Way]:
    """Return each change, or pair, that frees the test. An unconfirmed test has none."""
    if result.suggestion is None or "unconfirmed" in result.suggestion:
        return []
    causes = [set(changes_for(cause)) for cause in result.suggestion["causes"]]
    if not causes:
        return []
    enough = set.intersection(*causes)
    ways: set[Way] = {(change,) for change in enough}
    for first in causes[0] - enough:
        seconds = set.intersection(*(each for each in causes if first not in each)) - enough
        ways |= {tuple(sorted((first, second))) for second in seconds}
    return sorted(ways)


class Step(NamedTuple):
    changes: Way
    freed: Sequence[Result]
    """The tests that it makes small, and that no earlier step does."""
    needs_earlier: bool
    """Whether some of those tests need the changes of earlier steps too."""


def next_steps(results: Iterable[Result]) -> Iterator[Step]:
    """Yield the steps that free most tests for each change, best first."""
    waiting: dict[Way, dict[Result, None]] = defaultdict(dict)
    ways = {result: _ways_to_free(result) for result in results}
    for result, its_ways in ways.items():
        for way in its_ways:
            waiting[way][result] = None
    done: set[str] = set()
    for _ in range(_MOST_STEPS):
        if not waiting:
            return
        # Group the waiting tests by the changes that they still need. A pair also frees those that
        # need only one half of it.
        by_new: dict[Way, dict[Result, None]] = defaultdict(dict)
        for way, tests in waiting.items():
            by_new[tuple(each for each in way if each not in done)] |= tests
        for pair in [each for each in by_new if len(each) == 2]:
            by_new[pair] |= by_new.get(pair[:1], {}) | by_new.get(pair[1:], {})
        best = min(by_new, key=lambda new: (-len(by_new[new]) / len(new), *_preference(new)))
        freed = list(by_new[best])
        done.update(best)
        is_enough = all(any(set(way) <= set(best) for way in ways[each]) for each in freed)
        yield Step(best, freed, needs_earlier=not is_enough)
        for result in freed:
            for way in ways[result]:
                del waiting[way][result]
                if not waiting[way]:
                    del waiting[way]


def _preference(changes: Way) -> tuple[int, int, Way]:
    """Of equals, one change beats a pair, and a fixture beats the application's own code."""
    return len(changes), sum(not each.startswith(FIXTURE) for each in changes), changes


def causes_by_change(results: Iterable[Result]) -> dict[str, list[Violation]]:
    causes = defaultdict(list)
    for result in results:
        if result.suggestion:
            for cause in result.suggestion["causes"]:
                for change in changes_for(cause):
                    causes[change].append(cause)
    return causes


def left_over(results: Iterable[Result], steps: Iterable[Step]) -> list[tuple[str, int]]:
    """For the tests that these steps do not free, count how many each change holds back."""
    freed = {result for step in steps for result in step.freed}
    tests: Counter[str] = Counter()
    for result in results:
        if result.suggestion and result not in freed:
            tests.update({changes_for(cause)[0] for cause in result.suggestion["causes"]})
    return sorted(tests.items(), key=lambda row: (-row[1], row[0]))
