"""What the first run and a round of confirming tell each other, through two files.

A round is a second pytest process, which runs some tests again to check their suggested sizes. The
first run writes it a `Plan`. The round answers in lines of JSON, so that the answers so far survive
if it dies. The first line lists the node ids in the order in which they will run. Each further line
is an `Answer`. A last line of `null` says that the round has run all that it meant to.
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


class Answer(TypedDict):
    nodeid: str
    violations: list[Violation]
    trouble: tuple[str, str] | None
    """If the test did not pass: the kind of reason, from `UNCONFIRMED`, and pytest's own words."""
    own_fixtures: int
    """How many of its wider fixtures did what its size does not allow."""
    other_fixtures: int
    """How many such fixtures were set up before it, for other tests alone."""


def plain_id(nodeid: str) -> str:
    """Take off the name of a group, which xdist's `--dist loadgroup` adds in its workers."""
    start, _, group = nodeid.rpartition("@")
    is_group = "::" in start and "]" not in group and "::" not in group
    return start if is_group else nodeid
