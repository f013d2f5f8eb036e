"""A large suite repeats the same texts many times. The page stores each once, by number."""

from collections.abc import Hashable, Mapping
from typing import Any

from pytest_hermetic import mask_secrets, printable
from pytest_hermetic_html._sources import Excerpts

_SHARED = ("location", "function", "fixture", "library", "resource")
_LISTS = ("remedies", "changes")


class _Numbering(dict[Any, int]):
    def __missing__(self, key: Hashable) -> int:
        return self.setdefault(key, len(self))


def packed(report: Mapping[str, Any], project: str, sources: Excerpts) -> dict[str, object]:
    """Pack the JSON report. The function `unpack` in page.js reverses this."""
    texts = _Numbering()
    kinds = _Numbering()
    steps = report.get("next_steps", [])
    step_of = {nodeid: number for number, step in enumerate(steps) for nodeid in step["tests"]}

    def finding(each: Mapping[str, Any]) -> tuple[int, int, int]:
        shared = (each[key] for key in _SHARED)
        lists = (tuple(each.get(key, ())) for key in _LISTS)
        kind = kinds[(*shared, *lists)]
        return kind, texts[each["detail"]], each["count"]

    def row(test: Mapping[str, Any]) -> tuple[object, ...]:
        # The report keeps a node id whole, as a key. A page is for people, and is passed around.
        path, _, name = test["nodeid"].partition("::")
        function, bracket, parameters = name.partition("[")
        if bracket:
            name = f"{function}[{mask_secrets(parameters.removesuffix(']'))}]"
        return (
            texts[path],
            name,
            texts[test["size"] or "unsized"],
            texts[test["outcome"]],
            test["duration"],
            [finding(each) for each in test["violations"]],
            texts[test.get("suggested_size") or "unsized"],
            texts[test.get("suggestion_reason") or ""],
            [finding(each) for each in test.get("causes", ())],
            step_of.get(test["nodeid"], -1),
        )

    tests = [row(test) for test in report["tests"]]
    locations = dict.fromkeys(kind[0] for kind in kinds)
    return {
        "project": printable(project),
        "summary": report["summary"],
        "outside": report.get("outside_tests", []),
        "suggesting": any("causes" in test for test in report["tests"]),
        "steps": [(step["changes"], step["needs_earlier"]) for step in steps],
        "tests": tests,
        "texts": list(texts),
        "kinds": [dict(zip((*_SHARED, *_LISTS), kind, strict=True)) for kind in kinds],
        "excerpts": [(location, sources.excerpt(location)) for location in locations],
    }
