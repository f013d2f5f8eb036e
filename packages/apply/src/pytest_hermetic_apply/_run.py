"""These hooks watch the collection and the results, and then write or show the size markers."""

import importlib.util
import pickle
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import pytest

from pytest_hermetic import TestSize, printable, read_settings
from pytest_hermetic_apply._borrowers import Layout
from pytest_hermetic_apply._facts import TABLES, Survey
from pytest_hermetic_apply._outcomes import Outcome, Outcomes
from pytest_hermetic_apply._shortcut import Sizes, as_lines, best_sizes, size_under
from pytest_hermetic_apply._summary import Result, describe
from pytest_hermetic_apply._survey import Surveyor

_Line = tuple[str, str]
"""Its text, and one of pytest's markup names or nothing."""

_OUTPUT_KEY = "hermetic_survey"
_COLOURS = {"+": "green", "-": "red", "@": "cyan"}
_FAILED = "The check fails. Run pytest --hermetic-resize.", "red"
_TOO_FEW = 2
"""To save so few markers is not worth a setting."""


class ApplyPlugin:
    """Acts when the run ends. Its `mode` is apply, diff, check, or suggest for the advice alone."""

    def __init__(self, config: pytest.Config, mode: str) -> None:
        self._is_worker = hasattr(config, "workerinput")
        if not self._is_worker and importlib.util.find_spec("libcst") is None:
            raise pytest.UsageError(
                f"--hermetic-{mode} needs LibCST, which is not installed. "
                "It comes with the `apply` extra of pytest-hermetic."
            )
        self._config = config
        self._mode = mode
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
        if self._survey is None:
            if self._mode != "suggest":
                self._show([("No markers to write: the run was interrupted.", "")])
            return None
        return self._act(self._survey, sizes)

    def _act(self, survey: Survey, sizes: Mapping[str, TestSize]) -> pytest.ExitCode | None:
        # These need LibCST, which is slow to load, and which an xdist worker can do without.
        from pytest_hermetic_apply._change import Change
        from pytest_hermetic_apply._registering import register
        from pytest_hermetic_apply._sources import Sources

        is_checking = self._mode == "check"
        sources = Sources(self._config.rootpath, survey.digests, to_edit=not is_checking)
        plan = partial(Change, self._outcomes, sizes, sources, self._layout())
        plain_change = cache(lambda: plan(survey, resize=False))
        offer: list[_Line] = []
        settings = {} if is_checking else self._best_settings(survey, sizes)
        if settings:  # Planning reads the files, and so comes before they change.
            tests = [it._replace(setting_size=size_under(settings, it)) for it in survey.tests]
            before = len(plain_change().planned)
            after = len(plan(replace(survey, tests=tests), resize=False).planned)
            offer = self._offer(settings, before, after)
        if self._mode == "suggest":
            self._show([("", ""), *offer] if offer else [])
            return None

        write = self._mode == "apply"
        resize = is_checking or self._config.getoption("hermetic_resize")
        change = plan(survey, resize=True) if resize else plain_change()
        result = change.make(write=write)
        if result.files:
            markers = self._config.getini("markers")
            register(self._config.inipath, markers, sources, result, write=write)
        if is_checking and result.files:
            self._show([*self._lines(result), _FAILED])
            return pytest.ExitCode.TESTS_FAILED
        self._show([*self._lines(result), *offer])
        return None

    def _best_settings(self, survey: Survey, sizes: Mapping[str, TestSize]) -> Sizes:
        taken = [table for table in TABLES if read_settings(self._config, table, dict)]
        needs = {it: size for it, size in sizes.items() if self._outcomes.of(it) is Outcome.PASSED}
        return best_sizes(survey.tests, needs, taken)

    def _offer(self, settings: Sizes, before: int, after: int) -> list[_Line]:
        """Return the settings to paste, if they would save most of the markers."""
        saved = before - after
        if saved <= max(before / 2, len(settings), _TOO_FEW):
            return []
        when = "undo this change, and apply again" if self._mode == "apply" else "apply"
        title = f"To save {saved} of {before} markers, {when} with these lines in pyproject.toml:"
        return [(title, "bold"), *((line, "") for line in as_lines(settings))]

    def _lines(self, result: Result) -> Iterator[_Line]:
        for line in result.diff:
            yield line, _COLOURS.get(line[0], "")
        verbose = self._config.get_verbosity() > 0
        for line in describe(result, written=self._mode == "apply", verbose=verbose):
            yield line, ""

    def _show(self, lines: Sequence[_Line]) -> None:
        reporter = self._config.pluginmanager.get_plugin("terminalreporter")
        if reporter is None:
            return
        if self._mode != "suggest":
            reporter.section(f"hermetic {self._mode}")
        for text, style in lines:
            markup = {style: True} if style else {}
            reporter.line("\t".join(map(printable, text.split("\t"))), **markup)

    def _layout(self) -> Layout:
        root = self._config.rootpath
        setting = self._config.getini
        folders = [root / name for name in setting("testpaths")]
        if not folders or not all(folder.is_dir() for folder in folders):
            folders = [root]
        return Layout(folders, setting("python_files"), setting("norecursedirs"))
