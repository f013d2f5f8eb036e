"""A violation as plain data, and the words that say where it came from.

It holds only strings, numbers and lists, so that it can travel on a test report from an xdist
worker, or in JSON from a child process. A `Finding` is the same for an action that no test is
charged for.
"""

from typing import NotRequired, TypedDict

TIME = "time"
"""The resource named by an overrun."""


class Violation(TypedDict):
    resource: str
    """The blocker's name, such as "network"."""
    kind: str
    """The same in words: "network access"."""
    detail: str
    """What the test tried: "connect to 127.0.0.1:8000"."""
    location: str
    function: str
    library: str
    """The third-party package that the user's code called, if any."""
    fixture: str
    phase: str
    count: int
    examples: list[str]
    refused: bool
    allowed_in: list[str]
    """The sizes at which it would be no violation, smallest first."""
    remedies: NotRequired[list[str]]
    """The ways to mend it. The offer of a bigger size is added later, when all actions are in."""
    project_advice: NotRequired[str]
    is_only_a_cause: NotRequired[bool]
    """The test went on to use a connection, and only opening that is reported as a violation.

    `--hermetic-suggest` still needs this entry, as one more cause that keeps the test from being
    small.
    """


class Finding(TypedDict):
    """An action that no test is charged for, and that the run answers for."""

    resource: str
    destination: str
    detail: str
    source: str
    """The import, fixture, hook or thread that it came from."""
    location: str
    function: str
    library: str
    test: str
    """The node id of the test that was running, if any."""
    refused: bool
    remedies: list[str]


def place_of_finding(finding: Finding) -> str:
    """For example: `the import of shop.rates, at shop/rates.py:3 in <module>, through httpx`."""
    parts = [finding["source"]]
    if finding["location"]:
        parts.append(f"at {finding['location']} in {finding['function']}")
    if finding["library"]:
        parts.append(f"through {finding['library']}")
    if finding["test"]:
        parts.append(f"during {finding['test']}")
    return ", ".join(parts)


def place_of(violation: Violation) -> str:
    """Say where a violation came from: `shop/users.py:17 in fetch_profile`."""
    if violation["function"]:
        return f"{violation['location']} in {violation['function']}"
    if violation["fixture"]:
        return f"the fixture {violation['fixture']}"
    return violation["location"]


def place_and_library_of(violation: Violation) -> str:
    """For example: `shop/users.py:17 in fetch_profile, through httpx`."""
    through = f", through {violation['library']}" if violation["library"] else ""
    return place_of(violation) + through
