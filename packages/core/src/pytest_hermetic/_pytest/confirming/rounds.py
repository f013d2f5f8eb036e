"""Confirming suggested sizes: which tests run again, in what order, and which passes count.

Suppose that `rates()` reads a file once and remembers it. In the first run only its first caller
touched the disk, and the others looked small. So they run again in a new process, where every cache
is empty. That is a round, and gives them a cold start. A test that then tries to read is stopped,
and gets a bigger size.

But the code may have filled its cache before it was stopped. So once a test has had a violation,
the passes of the tests after it prove nothing. Those tests go again in the next round.
"""

import heapq
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from pytest_hermetic._model.sizes import TestSize
from pytest_hermetic._model.text import counted
from pytest_hermetic._pytest.confirming.exchange import Answer, Planned, plain_id
from pytest_hermetic._pytest.confirming.following import Patience, Round
from pytest_hermetic._pytest.confirming.starter import RoundStarter
from pytest_hermetic._report.results import Result, Results
from pytest_hermetic._report.suggestions import unconfirmed, with_cache
from pytest_hermetic._violation.violation import place_and_library_of

MOST_ROUNDS = 4
_DOTS = 20
# A medium test may not do these either, so a cache could hide one of them from it.
_MEDIUM_TOO = "  Medium ones too, since something reached another host, leaked or ran very long.\n"


class Doubt:
    """A test whose suggested size is not settled yet."""

    def __init__(self, result: Result) -> None:
        assert result.suggestion is not None
        self.result = result
        self.suggestion = result.suggestion
        self.file = result.nodeid.partition("::")[0]
        self.own_fixtures = 0
        """How many of its module or session fixtures have done what its size does not allow."""
        self.has_had_second_try = False

    @property
    def size(self) -> TestSize:
        return TestSize(self.suggestion["size"] or "")


class Rounds:
    def __init__(
        self, results: Results, starter: RoundStarter, write: Callable[[str], None]
    ) -> None:
        self._results = results
        self._starter = starter
        self._write = write
        self._waiting = {plain_id(each.nodeid): Doubt(each) for each in results.in_doubt()}
        self._number = 0
        self._refused_in: dict[str, int] = {}
        """For each file, the latest round in which one of its tests had a violation."""
        self._obstacle = "crashes", ""
        """If the rounds run out, the tests that are left get this kind of reason, and its detail.

        A violation changes it to "cache". Without one, only crashes can have used the rounds up.
        """
        self._dots = 0

    def run(self, first_run_seconds: float) -> None:
        """Give each test in doubt its final suggestion."""
        total = counted(len(self._waiting), "suggested size")
        self._write(f"\nConfirming {total} from a cold start...\n")
        if any(doubt.size is not TestSize.SMALL for doubt in self._waiting.values()):
            self._write(_MEDIUM_TOO)
        patience = _patience(self._results, first_run_seconds)
        try:
            while self._waiting and self._number < MOST_ROUNDS:
                self._number += 1
                self._one_round(patience)
            self.give_up_all(*self._obstacle)
        except OSError as error:
            self.give_up_all("start", str(error))

    def give_up_all(self, kind: str, words: str) -> None:
        for nodeid in list(self._waiting):
            self._give_up(nodeid, kind, words)

    def _one_round(self, patience: Patience) -> None:
        began = time.monotonic()
        tests = {nodeid: self._planned(doubt) for nodeid, doubt in self._waiting.items()}
        self._write(f"  Round {self._number}, {counted(len(tests), 'test')}: ")
        self._dots = 0
        try:
            scratch = tempfile.TemporaryDirectory(prefix="hermetic-", ignore_cleanup_errors=True)
            with scratch as folder:
                round_ = Round(Path(folder))
                process = self._starter.start(Path(folder), tests, is_first_round=self._number == 1)
                round_.follow(process, patience, self._show_progress)
                self._judge(round_)
            settled = len(tests) - len(self._waiting)
            self._write(f" {settled:,} settled in {time.monotonic() - began:.1f} s")
        finally:
            self._write("\n")

    def _show_progress(self, done: int) -> None:
        due = _DOTS * done // len(self._waiting)
        self._write("." * (due - self._dots))
        self._dots = due

    def _planned(self, doubt: Doubt) -> Planned:
        """Give a test its size, and a rank that sets its place in the round.

        Small tests go before medium ones, which could fill a cache for them. No pass counts after a
        violation, so among tests of one size, those from a file that has had violations go last. In
        the final round such files go after all the others, whatever their size. The last criterion
        puts off the tests whose module or session fixtures use a resource, since those may fill a
        cache too.
        """
        refused_in = self._refused_in.get(doubt.file, 0)
        is_set_aside = refused_in == MOST_ROUNDS - 1
        return Planned(
            size=doubt.size.value,
            xfails=doubt.result.outcome == "xfailed",
            rank=(is_set_aside, doubt.size.rank, refused_in, doubt.own_fixtures),
        )

    def _judge(self, round_: Round) -> None:
        if round_.order is None:
            self.give_up_all("start", round_.last_error())
            return
        for nodeid in self._waiting.keys() - set(round_.order):
            self._give_up(nodeid, "missing", "")
        is_cold = True
        biggest = 0
        for answer in round_.answers:
            doubt = self._waiting[answer["nodeid"]]
            doubt.own_fixtures = answer["own_fixtures"]
            biggest = max(biggest, doubt.size.rank)
            if answer["violations"]:
                if is_cold:
                    self._obstacle = "cache", place_and_library_of(answer["violations"][0])
                is_cold = False
                self._take_violations(doubt, answer)
            elif is_cold and doubt.size.rank == biggest:
                self._take_cold(doubt, answer, is_first=answer is round_.answers[0])
        if round_.running and is_cold:
            self._give_up(round_.running, "died", "")

    def _take_violations(self, doubt: Doubt, answer: Answer) -> None:
        self._refused_in[doubt.file] = self._number
        doubt.suggestion = with_cache(doubt.suggestion, answer["violations"])
        # If nothing in the run has gone beyond its new size, no cache can hide more from it.
        if doubt.suggestion["size"] not in self._results.exceeded:
            self._settle(answer["nodeid"])

    def _take_cold(self, doubt: Doubt, answer: Answer, is_first: bool) -> None:
        """Take the outcome of a test that ran before any violation in its round.

        It may have failed only because an earlier test left something changed. Or it may have
        passed only because an earlier test's module or session fixture filled a cache. In either
        case it gets a second try in the next round, without the tests that have passed.
        """
        is_unsure = not is_first and (answer["trouble"] or answer["other_fixtures"])
        if is_unsure and not doubt.has_had_second_try and self._number < MOST_ROUNDS:
            doubt.has_had_second_try = True
        elif answer["trouble"]:
            self._give_up(answer["nodeid"], *answer["trouble"])
        else:
            self._settle(answer["nodeid"])

    def _settle(self, nodeid: str) -> None:
        doubt = self._waiting.pop(nodeid)
        doubt.result.suggestion = doubt.suggestion

    def _give_up(self, nodeid: str, kind: str, words: str) -> None:
        doubt = self._waiting.pop(nodeid)
        doubt.result.suggestion = unconfirmed(doubt.suggestion, kind, words)


def _patience(results: Results, first_run_seconds: float) -> Patience:
    """Allow much time, since one test may now set up the wider fixtures that several did before."""
    slowest = sum(heapq.nlargest(10, (abs(result.duration) for result in results)))
    # A fixture that freezes the clock puts pytest's durations out by years.
    slowest = min(slowest, first_run_seconds)
    return Patience(for_a_test=10 + 3 * slowest, for_start_and_end=60 + 3 * first_run_seconds)
