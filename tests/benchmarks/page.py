"""How long the page of a big suite takes to open: `uv run python tests/benchmarks/page.py`.

The report is made up, as of a run with suggest. Each round starts a new Chromium, and times from
the start of navigation to the frame after the page has been drawn.
"""

import random
import statistics
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from pytest_hermetic_html._run import HtmlPlugin
from support.browser import Browser

TESTS, FILES, MODULES, ROUNDS = 50_000, 2_000, 100, 5
NOW = "new Promise(done => requestAnimationFrame(() => setTimeout(() => done(performance.now()))))"
SOURCE = "".join(f"def load_{n}(path):\n    return open(path).read()\n\n\n" for n in range(10))


def finding(pick):
    function, detail = pick.randrange(10), f"read /data/{pick.randrange(TESTS)}.json"
    return {
        "resource": "filesystem",
        "detail": detail,
        "location": f"module_{pick.randrange(MODULES)}.py:{function * 4 + 2}",
        "count": 1,
        "function": f"load_{function}",
        "fixture": pick.choice(["", "", f"fixture_{pick.randrange(50)}"]),
        "library": "",
        "changes": ["the fixture settings"],
        "remedies": ["Keep the files in memory.", "Pass the code a stream in place of a path."],
    }


def entry(number, pick):
    size = pick.choices(["small", "medium", "large", "xlarge", None], [66, 20, 5, 1, 8])[0]
    causes = [finding(pick) for _ in range(pick.choice([0, 0, 0, 1, 2]))]
    file = number % FILES
    return {
        "nodeid": f"tests/area_{file % 20}/part_{file % 200}/test_{file}.py::test_case[{number}]",
        "size": size,
        "outcome": pick.choices(["passed", "failed", "skipped"], [97, 1, 2])[0],
        "duration": round(pick.expovariate(200 if size == "small" else 10), 6),
        "violations": causes if size == "small" else [],
        "suggested_size": "medium" if causes else "small",
        "suggestion_reason": f"medium: from {causes[0]['location']}" if causes else "small: quick",
        "causes": causes,
    }


def report():
    pick = random.Random(0)
    tests = sorted((entry(n, pick) for n in range(TESTS)), key=lambda test: test["nodeid"])
    summary = {
        "tests": TESTS,
        "sizes": Counter(test["size"] or "unsized" for test in tests),
        "outcomes": Counter(test["outcome"] for test in tests),
        "pyramid": {"targets": {"small": 80, "medium": 15, "large": 5}, "misses": []},
        "interrupted": False,
        "notices": [],
    }
    return {"tests": tests, "summary": summary}


def measure(page, profile):
    with Browser(profile) as browser:
        times = {"open": browser.open(page).js(NOW)}
        assert browser.texts("#totals b")[0] == f"{TESTS:,}"
        for name, act in {
            "sort": lambda: browser.click("#tests th.number button"),
            "filter": lambda: browser.press("/", "e"),
        }.items():
            before = browser.js(NOW)
            act()
            times[name] = browser.js(NOW) - before
        assert not browser.problems()
    return times


def main():
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder, made_up = Path(name), report()
        for number in range(MODULES):
            (folder / f"module_{number}.py").write_text(SOURCE)
        page, started = folder / "page.html", time.perf_counter()
        page.write_text(HtmlPlugin(folder).pytest_hermetic_report_page(made_up), encoding="utf-8")
        seconds, megabytes = time.perf_counter() - started, page.stat().st_size / 1e6
        found = sum(len(test["violations"]) for test in made_up["tests"])
        print(f"{TESTS:,} tests, {found:,} violations: {megabytes:.1f} MB, made in {seconds:.1f} s")
        rounds = [measure(page, folder / f"profile_{n}") for n in range(ROUNDS)]
    for step in rounds[0]:
        times = [each[step] for each in rounds]
        print(f"{step}: median {statistics.median(times):.0f} ms, slowest {max(times):.0f} ms")


if __name__ == "__main__":
    main()
