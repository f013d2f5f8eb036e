"""Making a round of confirming look like an xdist worker.

A round is a second pytest process, which runs some tests again. It must not overwrite the first
run's reports, snapshots or cache. Plugins already leave those alone in a worker, since they know
that it runs only part of the suite.
"""

import os
import pickle
import signal
from collections.abc import Generator
from pathlib import Path
from typing import Any

import pytest

from pytest_hermetic._pytest.confirming.exchange import ANSWERS, PLAN, Plan

_OPTIONS: dict[str, object] = {
    # xdist sets these in its own workers.
    "dist": "no",
    "distload": False,
    "loadgroup": False,
    "looponfail": False,
    "maxprocesses": None,
    "numprocesses": None,
    "tx": [],
    # Nobody could answer a debugger.
    "trace": False,
    "usepdb": False,
    # These choose tests by the latest results, which the first run has just changed.
    "lf": False,
    "no-testmon": True,
    "stepwise": False,
    # These would replace what the first run has written.
    "allure_report_dir": None,
    "cacheclear": False,
    "inline_snapshot": None,
    "log_file": os.devnull,
    "no_cov": True,
    "update_snapshots": False,
}


class AsWorker:
    def __init__(self, folder: Path) -> None:
        self.plan: Plan = pickle.loads((folder / PLAN).read_bytes())
        self.answers = folder / ANSWERS
        # The first run stops a round with this signal, which a background job would ignore.
        signal.signal(signal.SIGINT, signal.default_int_handler)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_load_initial_conftests(self, early_config: pytest.Config) -> Generator[None]:
        self._set_options(early_config)
        return (yield)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> Generator[None, Any, Any]:
        self._set_options(config)  # pytest has parsed the arguments again.
        vars(config).update(workerinput=self.plan["workerinput"], workeroutput={})
        return (yield)

    def _set_options(self, config: pytest.Config) -> None:
        wanted = _OPTIONS | {"basetemp": self.plan["basetemp"]}
        for options in (config.option, config.known_args_namespace):
            for name, value in wanted.items():
                if hasattr(options, name):
                    setattr(options, name, value)
