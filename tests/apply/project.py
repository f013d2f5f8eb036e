"""A throwaway project on which the tests run pytest."""

from __future__ import annotations

import textwrap
from pathlib import Path

import pytest

from pytest_hermetic._pytest.sizes.markers import size_of

_MARGIN = 8
# The second plugin ends each run with several full garbage collections.
_OPTIONS = ("-p", "hermetic", "-p", "no:unraisableexception")


class _Witness:
    def __init__(self) -> None:
        self.sizes: dict[str, str | None] = {}
        self.outcomes: list[tuple[str, str, str]] = []

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        self.sizes = {item.nodeid.partition("::")[2]: size_of(item) for item in session.items}

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self.outcomes.append((report.nodeid, report.when, report.outcome))


class Project:
    def __init__(self, pytester: pytest.Pytester) -> None:
        self.pytester = pytester
        self.root = pytester.path

    def write(self, source: str | bytes, name: str = "test_it.py") -> Path:
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(source if isinstance(source, bytes) else tidy(source).encode())
        return path

    def read(self, name: str = "test_it.py") -> str:
        return (self.root / name).read_bytes().decode()

    def files(self) -> dict[Path, bytes]:
        return {path: path.read_bytes() for path in self.root.rglob("*.py")}

    def run(self, *args: str, witness: _Witness | None = None) -> pytest.RunResult:
        return self.pytester.runpytest_inprocess(
            *_OPTIONS, *args, plugins=[witness or _Witness()], no_reraise_ctrlc=True
        )

    def apply(self, *args: str) -> pytest.RunResult:
        return self.run("--hermetic-apply", *args)

    def sizes(self, *args: str) -> dict[str, str | None]:
        """Map each node id, without its file, to the size that the test has now."""
        witness = _Witness()
        self.run("--collect-only", *args, witness=witness)
        return witness.sizes

    def adopt(self, *args: str) -> dict[str, str | None]:
        """Apply, check the promises that hold for every suite, and return the sizes."""
        before, after = _Witness(), _Witness()
        self.output = self.run("--hermetic-apply", *args, witness=before).stdout
        assert before.outcomes
        self.run("--hermetic=strict", *args, witness=after)
        assert after.outcomes == before.outcomes
        assert {name: after.sizes[name] for name, size in before.sizes.items() if size} == {
            name: size for name, size in before.sizes.items() if size
        }
        written = self.files()
        self.apply(*args).stdout.fnmatch_lines(["No markers to write."])
        assert self.files() == written
        return after.sizes

    def check(self, marked_up: str, *args: str) -> None:
        """Check a file in which apply should add the lines with "+" and drop those with "-"."""
        lines = [line[_MARGIN:] for line in marked_up.strip("\n").rstrip().split("\n")]
        before, after = (
            "".join(f"{line[2:]}\n" for line in lines if line[:1] != sign) for sign in "+-"
        )
        self.write(before.encode())
        self.adopt(*args)
        assert self.read() == after


def tidy(source: str) -> str:
    return textwrap.dedent(source).lstrip("\n")
