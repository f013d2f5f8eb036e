"""The JSON report that `--hermetic-report` writes, and that the HTML page is made from.

Users store these reports, so a field may be added, but never renamed or removed.
docs/report.schema.json is generated from the models.
"""

import functools
from collections import Counter
from collections.abc import Mapping
from typing import Literal

from pydantic import BaseModel, Field

from pytest_hermetic._model.secrets import mask_secrets
from pytest_hermetic._model.sizes import SIZES, TestSize
from pytest_hermetic._model.text import printable
from pytest_hermetic._report.next_steps import changes_for, next_steps
from pytest_hermetic._report.pyramid import Pyramid
from pytest_hermetic._report.results import Result, Results
from pytest_hermetic._rule.errors import offer
from pytest_hermetic._violation.violation import Violation


class ViolationEntry(BaseModel):
    """One place at which a test broke the rules of its size."""

    resource: str = Field(description="The blocker's short name, or 'time'.")
    detail: str = Field(description="What the test did, the first time.")
    location: str = Field(description="'path:line' in the user's code, from the root directory.")
    phase: Literal["setup", "call", "teardown"]
    count: int = Field(description="How often it happened at this place, in this phase.")
    examples: list[str] = Field(description="Up to three different details.")
    function: str = Field("", description="The function at that location, or empty.")
    fixture: str = Field("", description="The fixture that was running, or empty.")
    library: str = Field("", description="The third-party package that was called, or empty.")
    remedies: list[str] = Field([], description="Ways to mend it, as strict mode lists them.")
    changes: list[str] = Field(
        [], description="Only for a cause: changing any one of these pieces of code removes it."
    )


class TestEntry(BaseModel):
    """One test."""

    nodeid: str
    size: TestSize | None = Field(description="Null for an unsized test.")
    outcome: Literal["passed", "failed", "error", "skipped", "xfailed", "xpassed", "interrupted"]
    duration: float = Field(description="Seconds in set-up, call and teardown together.")
    violations: list[ViolationEntry]
    suggested_size: TestSize | None = Field(None, description="Only with --hermetic-suggest.")
    suggestion_reason: str | None = Field(None, description="Only with --hermetic-suggest.")
    causes: list[ViolationEntry] = Field(
        [], description="Only with --hermetic-suggest: what keeps the test from being small."
    )


class OutsideEntry(BaseModel):
    """One destination of what no test is charged for."""

    resource: str = Field(description="The blocker's short name.")
    destination: str
    detail: str = Field(description="What was done, the first time.")
    source: str = Field(description="The import, fixture, hook or thread that it came from.")
    location: str = Field(description="'path:line' in the user's code, or empty.")
    function: str = Field(description="The function at that location, or empty.")
    library: str = Field(description="The third-party package that did it, or empty.")
    test: str = Field(description="The node id of the test that was running, or empty.")
    refused: bool
    remedies: list[str]


class StepEntry(BaseModel):
    """One change, or a pair, that would make tests small."""

    changes: list[str]
    tests: list[str] = Field(description="The node ids of those that no earlier step frees.")
    needs_earlier: bool = Field(description="Whether some of them need earlier steps too.")


class PyramidEntry(BaseModel):
    """The shares of the sizes, in percent. 'large' includes xlarge."""

    shares: dict[str, float]
    targets: dict[str, float]
    misses: list[str] = Field(description="How the shares miss the targets.")


class Summary(BaseModel):
    """Totals for the run."""

    tests: int
    sizes: dict[str, int] = Field(description="Tests of each size, and 'unsized'.")
    outcomes: dict[str, int]
    violations: dict[str, int] = Field(description="Violations of each resource that had any.")
    pyramid: PyramidEntry
    interrupted: bool = Field(description="Whether the run stopped before its last test.")
    notices: list[str] = Field(description="Problems with the guard itself.")


class Report(BaseModel, extra="allow"):
    """A pytest-hermetic report. Packages may add top-level keys of their own."""

    format: Literal[1]
    tests: list[TestEntry] = Field(description="Sorted by node id.")
    summary: Summary
    outside_tests: list[OutsideEntry] = Field([], description="Sorted by destination.")
    next_steps: list[StepEntry] = Field([], description="Only with --hermetic-suggest. Best first.")


def report_json(
    results: Results, pyramid: Pyramid, suggesting: bool, sections: Mapping[str, object]
) -> bytes:
    sizes = Counter(result.size or "unsized" for result in results)
    resources = Counter(each["resource"] for result in results for each in result.violations)
    summary = Summary(
        tests=len(results),
        sizes={str(size): sizes[size] for size in (*SIZES, "unsized")},
        outcomes=dict(sorted(Counter(result.outcome for result in results).items())),
        violations=dict(sorted(resources.items())),
        pyramid=PyramidEntry(
            shares={tier: round(share, 2) for tier, share in pyramid.shares.items()},
            targets=pyramid.targets,
            misses=pyramid.misses(),
        ),
        interrupted=results.interrupted,
        notices=sorted(results.notices),
    )
    tests = [_entry(result, suggesting) for result in results.in_order()]
    own = {"format": 1, "tests": tests, "summary": summary, "outside_tests": results.findings()}
    if suggesting:
        own["next_steps"] = [
            StepEntry(
                changes=list(step.changes),
                tests=sorted(printable(result.nodeid) for result in step.freed),
                needs_earlier=step.needs_earlier,
            )
            for step in next_steps(results.in_order())
        ]
    report = Report.model_validate({**sections, **own})
    return report.model_dump_json(indent=2, exclude_unset=True).encode() + b"\n"


def _entry(result: Result, suggesting: bool) -> TestEntry:
    fields: dict[str, object] = {
        "nodeid": printable(result.nodeid),
        "size": result.size,
        "outcome": result.outcome,
        "duration": round(result.duration, 6),
        "violations": [
            _advised(each, result.size, result.how_to_size) for each in result.violations
        ],
    }
    if suggesting:
        fields["suggested_size"] = result.suggestion and result.suggestion["size"]
        fields["suggestion_reason"] = result.suggestion and result.suggestion["reason"]
        causes = result.suggestion["causes"] if result.suggestion else ()
        fields["causes"] = [
            {**_advised(each, None), "changes": changes_for(each)} for each in causes
        ]
    return TestEntry.model_validate(fields)


def _advised(violation: Violation, size: str | None, how_to_size: str = "") -> dict[str, object]:
    """Given the test's size, end the remedies with the offer of a bigger one."""
    remedies = [_shown(each) for each in violation.get("remedies", ())]
    bigger = SIZES[TestSize(size).rank + 1 :] if size else ()
    passing = next((each for each in bigger if each in violation["allowed_in"]), None)
    if passing:
        remedies.append(offer(passing, how_to_size))
    return {**violation, "fixture": printable(violation["fixture"]), "remedies": remedies}


@functools.lru_cache(maxsize=1024)
def _shown(remedy: str) -> str:
    return printable(mask_secrets(remedy))
