"""What is to be confirmed, and what has been found. Every process reads it from the same files."""

import json
from collections import Counter
from io import FileIO
from pathlib import Path
from typing import Any, Literal, TypedDict

from pytest_hermetic._report.results import Fixture, Suggestion
from pytest_hermetic._report.suggestions import unconfirmed, with_cache

PLAN, _FINDINGS = "plan.json", "findings.jsonl"
_MOST_SET_UPS = 4

Event = Literal[
    "began",  # The detail is whether its process is cold.
    "ended",  # It was run only for its session fixtures.
    "passed",
    "refused",  # The detail is the violations.
    "warm",  # It was not refused, but an earlier test may have filled a cache.
    "disturbed",  # It failed after other tests, and is to be tried before any.
    "too deep",  # It failed in a fork, which lacks its parent's connections.
    "given up",  # The detail is the kind of reason, and the reason's own words.
    "set up in vain",  # Of a session fixture, by its name: a new start must repeat it.
    "hung",  # While the detail is true, nothing counts: the test may go on after its interrupt.
    "stop",
]


class Test(TypedDict):
    suggestion: Suggestion
    seconds: float
    xfails: bool
    fixtures: list[str]


class Plan(TypedDict):
    tests: dict[str, Test]
    fixtures: dict[str, Fixture]
    exceeded: list[str]
    """The sizes that something in the run did not keep to. A cache can hide nothing else."""
    charged: list[str]
    """The actions that tests were charged for in the first run."""


class Findings:
    def __init__(self, folder: Path) -> None:
        self.plan: Plan = json.loads((folder / PLAN).read_bytes())
        self.waiting = dict(self.plan["tests"])
        self.has_medium = len(set(self.plan["exceeded"])) > 1
        """Whether sizes above small are in doubt too."""
        self.running, self.is_running_cold = "", True
        self.warm: set[str] = set()
        self.alone: set[str] = set()
        self.too_deep: dict[str, int] = {}
        self.is_stopped = self._has_hung = False
        self.count = 0
        self._set_ups: Counter[str] = Counter()
        # A fork shares the position, so each reads from where it has got to itself.
        self.file, self._position = FileIO(folder / _FINDINGS, "a+"), 0
        self.read()

    def add(self, event: Event, name: str = "", detail: object = None) -> None:
        self.file.write(json.dumps([event, name, detail]).encode() + b"\n")
        if event != "began":  # That is for the first process alone.
            self.read()

    def read(self) -> None:
        self.file.seek(self._position)
        for line in self.file.readall().split(b"\n")[:-1]:
            self._position += len(line) + 1
            self._take(*json.loads(line))

    def spent(self, times: int = _MOST_SET_UPS) -> set[str]:
        """Return the session fixtures that have been set up in vain so often."""
        return {name for name, count in self._set_ups.items() if count >= times}

    def _take(self, event: Event, name: str, detail: Any) -> None:
        if event == "hung" or self._has_hung:
            self._has_hung = event != "hung" or detail
            return
        self.running = name if event == "began" else "" if name == self.running else self.running
        self.count += event not in ("began", "ended", "set up in vain")
        if event == "began":
            self.is_running_cold = detail
        elif event == "stop":
            self.is_stopped = True
        elif event == "set up in vain":
            self._set_ups[name] += 1
        elif event == "warm":
            self.warm.add(name)
        elif event == "disturbed":
            self.alone.add(name)
        elif event == "too deep":
            self.too_deep[name] = detail
            self.alone.discard(name)  # So the tests before it were not the cause.
        elif event in ("passed", "refused", "given up") and (test := self.waiting.get(name)):
            if event == "refused":
                test["suggestion"] = with_cache(test["suggestion"], detail)
            elif event == "given up":
                test["suggestion"] = unconfirmed(test["suggestion"], *detail)
            if event == "passed" or test["suggestion"]["size"] not in self.plan["exceeded"]:
                del self.waiting[name]
