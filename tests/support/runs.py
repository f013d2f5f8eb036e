"""Running pytest on a scratch project, and reading its verdicts."""

import functools
import json
import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

from support import needs

ROOT = Path(__file__).parents[2]
PATIENT = "-ohermetic_time_limits=small=10"
"""For a run whose small tests start a process, which a busy machine may take a second for."""
SKELETON = Path(__file__).with_name("project")

# "Another host" is a second address on the loopback device of a network namespace of our own.
_SET_UP = 'ip link set lo up && ip addr add 198.18.0.1/32 dev lo && exec "$@"'
OWN_NETWORK = ["unshare", "-rn", "sh", "-c", _SET_UP, "sh"]
_HAS_OWN_NETWORK = "HERMETIC_TESTS_OWN_NETWORK" in os.environ
"""Wine cannot make one, so `.ci/windows` runs the whole suite in one."""


@functools.cache
def _can_make_a_network():
    return (
        shutil.which("unshare") is not None
        and subprocess.run([*OWN_NETWORK, "true"], capture_output=True).returncode == 0
    )


class Project:
    def __init__(self, pytester):
        self.pytester, self.path = pytester, pytester.path
        self._prefix = []

    def write(self, name, text):
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text), encoding="utf-8")
        return path

    def isolate_network(self, *, as_root=True):
        if _HAS_OWN_NETWORK:
            return
        if not _can_make_a_network():
            needs.lacking("`unshare` and `ip`, to make a network namespace")
        # Root has no other account there to run PostgreSQL as.
        self._prefix = OWN_NETWORK + ["unshare", "--map-user=1", "--map-group=1"] * (not as_root)

    def run(self, *args, plugins=(), **options):
        loaded = [word for plugin in ("hermetic", *plugins) for word in ("-p", plugin)]
        command = [sys.executable, "-m", "pytest", *loaded, f"--basetemp={self.path}/tmp", *args]
        return self.pytester.run(*self._prefix, *command, timeout=200, **options)

    def run_python(self, code):
        return self.pytester.run(*self._prefix, sys.executable, "-c", code, timeout=200)

    def python(self, code):
        """Return its lines. pytester unloads what a test imports, and DuckDB can't load twice."""
        result = self.pytester.runpython_c(code)
        assert result.ret == 0
        return result.outlines

    def report(self, *args, **options):
        """Run, and return the result. Its `tests` are the JSON report's, by their last name."""
        path = self.path / "report.json"
        path.unlink(missing_ok=True)
        result = self.run(f"--hermetic-report={path}", *args, **options)
        result.json = json.loads(path.read_text(encoding="utf-8"))
        result.tests = {test["nodeid"].partition("::")[2]: test for test in result.json["tests"]}
        return result

    def add_cases(self, cases):
        """Lay out an application with a file of cases as its tests."""
        shutil.copytree(SKELETON, self.path, dirs_exist_ok=True)
        shutil.copy(cases, self.path / "tests" / "test_cases.py")

    def wrong_verdicts(self, cases, resource, mode, *args, **options):
        """Run a file of cases, and return those whose verdict is not the one in their name.

        A case named `caught` must have violations of `resource` alone, fail in strict mode and
        pass in warn mode. Any other case must pass with no violation.
        """
        self.add_cases(cases)
        result = self.report(f"--hermetic={mode}", "--tb=short", "tests", *args, **options)
        assert result.tests, "no case ran"
        wrong = {}
        for name, test in result.tests.items():
            caught = "caught" in name.partition("[")[0].lower()
            found = {violation["resource"] for violation in test["violations"]}
            failed = test["outcome"] in ("failed", "error")
            expected = ({resource} if caught else set(), caught and mode == "strict")
            if (found, failed) != expected and not (test["outcome"] == "skipped" and not found):
                wrong[name] = (test["outcome"], test["violations"])
        if notices := result.json["summary"]["notices"]:
            wrong["notices"] = notices
        if mode == "strict" and os.path.exists(self.path / "effects.log"):
            wrong["effects"] = (self.path / "effects.log").read_text()
        return wrong


def outcomes(result):
    return {name: test["outcome"] for name, test in result.tests.items()}


def resources(test):
    return [violation["resource"] for violation in test["violations"]]
