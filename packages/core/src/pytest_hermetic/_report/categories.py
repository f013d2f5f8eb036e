"""Two JSON reports in the format of pytest-test-categories 1.2.2.

A project that switches from that plugin may have tools that read them, so its flags still write
them.
"""

import json
from collections import Counter
from datetime import UTC, datetime

from pytest_hermetic._model.sizes import SIZES
from pytest_hermetic._model.version import VERSION
from pytest_hermetic._report.pyramid import Pyramid
from pytest_hermetic._report.results import Result, Results
from pytest_hermetic._violation.violation import TIME

# That format always has these keys, whichever blockers are installed.
_RESOURCE_KEYS = ("network", "filesystem", "process", "database", "sleep")
_STATUSES = {"error": "failed", "xfailed": "skipped", "xpassed": "passed", "interrupted": "unknown"}
_LARGE_PART = 0.8  # it splits the target for large tests between large and xlarge


def size_report(results: Results, pyramid: Pyramid) -> bytes:
    sizes = Counter(result.size for result in results if result.size)
    large = pyramid.targets["large"]
    targets = pyramid.targets | {"large": large * _LARGE_PART, "xlarge": large * (1 - _LARGE_PART)}
    counts = Counter(resource for result in results for resource in _resources(result))
    overruns = counts.pop(TIME, 0)
    distribution = {
        size: {
            "count": sizes[size],
            "percentage": round(100 * sizes[size] / max(sizes.total(), 1), 2),
            "target": round(targets[size], 2),
        }
        for size in SIZES
    }
    hermeticity = dict.fromkeys(_RESOURCE_KEYS, 0) | counts | {"total": counts.total()}
    return _encoded(
        timestamp=datetime.now(UTC).isoformat().replace("+00:00", "Z"),
        summary={
            "total_tests": len(results),
            "distribution": distribution,
            "violations": {"timing": overruns, "baseline": 0, "hermeticity": hermeticity},
        },
        tests=[
            {
                "name": result.nodeid,
                "size": result.size or "unsized",
                "duration": result.duration,
                "status": _STATUSES.get(result.outcome, result.outcome),
                "violations": [
                    "timing" if resource == TIME else f"hermeticity:{resource}"
                    for resource in _resources(result)
                ],
            }
            for result in results.in_order()
        ],
    )


def suggestion_report(results: Results, _: Pyramid) -> bytes:
    return _encoded(
        suggestions=[
            {
                "test_nodeid": result.nodeid,
                "current_size": result.size,
                "suggested_size": result.suggestion["size"],
                "reason": result.suggestion["reason"],
            }
            for result in results.in_order()
            if result.suggestion and result.suggestion["size"] not in (result.size, None)
        ]
    )


def _resources(result: Result) -> list[str]:
    return list(dict.fromkeys(violation["resource"] for violation in result.violations))


def _encoded(**keys: object) -> bytes:
    return json.dumps({"version": VERSION, **keys}, indent=2).encode() + b"\n"
