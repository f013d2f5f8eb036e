"""What the first run hands to a round, and what comes back. Both are files in the round's folder.

The round answers in lines of JSON, so that its findings survive if it dies. The first line lists
the node ids in the order in which they will run. Each further line is a `Finding`. A last line of
`null` says that the round has run all that it meant to.
"""

from typing import Any, TypedDict

from pytest_hermetic._violation.violation import Violation

PLAN = "plan.pickle"
ANSWERS = "answers.jsonl"


class Planned(TypedDict):
    size: str
    xfails: bool
    rank: tuple[int, ...]
    """Tests of a lower rank run first."""


class Plan(TypedDict):
    tests: dict[str, Planned]
    is_first_round: bool
    workerinput: dict[str, Any]
    basetemp: str | None


class Finding(TypedDict):
    nodeid: str
    violations: list[Violation]
    trouble: tuple[str, str] | None
    """If the test did not pass: a key of `UNCONFIRMED`, and pytest's own words."""
    own_fixtures: int
    """How many of its wider fixtures did what its size does not allow."""
    other_fixtures: int
    """How many such fixtures that it lacks have been set up before it."""


def plain_id(nodeid: str) -> str:
    """Take off the name of a group, which xdist's `--dist loadgroup` adds in its workers."""
    start, _, group = nodeid.rpartition("@")
    is_group = "::" in start and "]" not in group and "::" not in group
    return start if is_group else nodeid
