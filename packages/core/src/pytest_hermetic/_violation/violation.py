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
    kind: str
    detail: str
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
    """Without the offer of a bigger size, which later actions can still change."""
    project_advice: NotRequired[str]
    is_only_a_cause: NotRequired[bool]
    """It is a further use of a connection. Advice counts it, but it is no violation of its own."""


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


def origin_of(finding: Finding) -> str:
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


def source_of(violation: Violation) -> str:
    """As `place_of`, with the library."""
    through = f", through {violation['library']}" if violation["library"] else ""
    return place_of(violation) + through
