"""Connect pytest's hooks to the parts of apply, resize, diff and check."""

from __future__ import annotations

import importlib.util
import pickle
from collections.abc import Collection, Generator, Mapping
from typing import TYPE_CHECKING, Any

import pytest

from pytest_hermetic import TestSize, printable
from pytest_hermetic_apply._borrowers import Layout
from pytest_hermetic_apply._facts import Survey
from pytest_hermetic_apply._outcomes import Outcomes
from pytest_hermetic_apply._summary import Result, describe
from pytest_hermetic_apply._survey import Surveyor

if TYPE_CHECKING:
    from _pytest.terminal import TerminalReporter

_OUTPUT_KEY = "hermetic_survey"
_COLOURS = {"+": "green", "-": "red", "@": "cyan"}


class ApplyPlugin:
    """Writes size markers when the run ends, or with ``write=False`` shows them as a diff."""

    def __init__(self, config: pytest.Config, *, write: bool) -> None:
        self._is_worker = hasattr(config, "workerinput")
        if not self._is_worker and importlib.util.find_spec("libcst") is None:
            raise pytest.UsageError(
                f"--hermetic-{'apply' if write else 'diff'} needs LibCST, which is not installed. "
                "It comes with the `apply` extra of pytest-hermetic."
            )
        self._config = config
        self._write = write
        self._is_checking = bool(config.getoption("hermetic_check"))
        self._surveyor = Surveyor()
        self._outcomes = Outcomes()
        self._survey: Survey | None = None

    # The innermost wrapper, because --lf drops tests from the report in a wrapper of its own.
    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_make_collect_report(
        self, collector: pytest.Collector
    ) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        self._surveyor.before(collector)
        report = yield
        self._surveyor.after(collector, report)
        return report

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        self._survey = self._surveyor.finish(session.items)
        if self._is_worker:
            vars(self._config)["workeroutput"][_OUTPUT_KEY] = pickle.dumps(self._survey)

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        output = getattr(node, "workeroutput", {})
        # xdist has checked that every worker collected the same tests.
        if self._survey is None and _OUTPUT_KEY in output:
            self._survey = pickle.loads(output[_OUTPUT_KEY])

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self._outcomes.add(report)

    def pytest_hermetic_suggestions(
        self, sizes: Mapping[str, TestSize], unconfirmed: Collection[str]
    ) -> pytest.ExitCode | None:
        self._outcomes.unconfirmed = unconfirmed
        result = None if self._survey is None else self._change(self._survey, sizes)
        if reporter := self._config.pluginmanager.get_plugin("terminalreporter"):
            self._show(result, reporter)
        return pytest.ExitCode.TESTS_FAILED if self._has_failed(result) else None

    def _has_failed(self, result: Result | None) -> bool:
        return self._is_checking and result is not None and bool(result.files)

    def _change(self, survey: Survey, sizes: Mapping[str, TestSize]) -> Result:
        from pytest_hermetic_apply._change import Change
        from pytest_hermetic_apply._sources import Sources

        sources = Sources(self._config.rootpath, survey.digests, to_edit=not self._is_checking)
        resize = self._config.getoption("hermetic_resize") or self._is_checking
        change = Change(survey, self._outcomes, sizes, sources, self._layout(), resize)
        result = change.make(write=self._write)
        if result.files:
            markers = self._config.getini("markers")
            change.register(self._config.inipath, markers, result, write=self._write)
        return result

    def _show(self, result: Result | None, terminalreporter: TerminalReporter) -> None:
        title = "check" if self._is_checking else "apply" if self._write else "diff"
        terminalreporter.section(f"hermetic {title}")
        if result is None:
            terminalreporter.line("No markers to write: the run was interrupted.")
            return
        for line in result.diff:
            colour = {_COLOURS[line[0]]: True} if line[0] in _COLOURS else {}
            terminalreporter.line("\t".join(map(printable, line.split("\t"))), **colour)
        verbose = self._config.get_verbosity() > 0
        for line in describe(result, written=self._write, verbose=verbose):
            terminalreporter.line(printable(line))
        if self._has_failed(result):
            terminalreporter.line("The check fails. Run pytest --hermetic-resize.", red=True)

    def _layout(self) -> Layout:
        root, setting = self._config.rootpath, self._config.getini
        folders = [root / name for name in setting("testpaths")]
        if not folders or not all(folder.is_dir() for folder in folders):
            folders = [root]
        return Layout(folders, setting("python_files"), setting("norecursedirs"))
