"""Writing the report files that a run was asked for.

Each path is checked before the tests run, so that a mistake in it does not waste a long run.
"""

import json
import os
from collections.abc import Callable
from pathlib import Path

import pytest

from pytest_hermetic._model.files import prepare_to_write, write_atomically
from pytest_hermetic._report import categories
from pytest_hermetic._report.pyramid import Pyramid
from pytest_hermetic._report.results import Results


class Outputs:
    def __init__(self, config: pytest.Config, suggesting: bool) -> None:
        self._config = config
        self._suggesting = suggesting
        self._files: dict[Path, Callable[[Results, Pyramid], bytes]] = {}
        self._document: bytes | None = None
        self._sections: dict[str, object] | None = None
        self._plan("hermetic_report", "--hermetic-report", self._report)
        self._plan("hermetic_html", "--hermetic-html", self._page)
        self._has_document = bool(self._files)
        self._plan("hermetic_size_file", "--test-size-report-file", categories.size_report)
        if suggesting:
            flag = "--test-categories-suggest-output"
            self._plan("hermetic_suggest_file", flag, categories.suggestion_report)

    def write(self, results: Results, pyramid: Pyramid) -> tuple[list[Path], list[str]]:
        """Return the files written, and what went wrong with the others."""
        written = []
        problems = []
        self._document = None
        for path, render in self._files.items():
            try:
                write_atomically(path, render(results, pyramid))
            except OSError as error:
                problems.append(f"The report {path} could not be written: {error}.")
            else:
                written.append(path)
        return written, problems

    def ask_for_sections(self) -> dict[str, object]:
        """Ask the packages, once, for their parts of the JSON report."""
        if self._sections is None and self._has_document:
            answers = self._config.hook.pytest_hermetic_report_sections(config=self._config)
            self._sections = {key: value for answer in answers for key, value in answer.items()}
        return self._sections or {}

    def _plan(self, dest: str, flag: str, render: Callable[[Results, Pyramid], bytes]) -> None:
        written = self._config.getoption(dest, None)
        if written is None:
            return
        path = self._config.invocation_params.dir / os.path.expandvars(os.path.expanduser(written))
        try:
            if written.endswith(("/", os.sep)):
                raise IsADirectoryError("it is a folder")
            if path.suffix == ".py":
                raise PermissionError(f"it looks like a test file. Write {flag}=PATH")
            if path in self._files:
                raise FileExistsError("another report goes there")
            prepare_to_write(path)
        except OSError as error:
            raise pytest.UsageError(f"{flag}: cannot write {path}: {error}.") from None
        self._files[path] = render

    def _report(self, results: Results, pyramid: Pyramid) -> bytes:
        from pytest_hermetic._report.document import report_json

        if self._document is None:
            sections = self.ask_for_sections()
            self._document = report_json(results, pyramid, self._suggesting, sections)
        return self._document

    def _page(self, results: Results, pyramid: Pyramid) -> bytes:
        report = json.loads(self._report(results, pyramid))
        page: str = self._config.hook.pytest_hermetic_report_page(
            config=self._config, report=report
        )
        return page.encode()
