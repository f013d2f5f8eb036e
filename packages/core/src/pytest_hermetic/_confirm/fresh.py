"""A fresh pytest process that plugins take for one more xdist worker, which reports nothing."""

import json
import os
import pickle
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pytest

from pytest_hermetic._settings.options import CONFIRM

_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv.pop(1)); "
    "import pytest; sys.exit(pytest.main())"
)
_INPUT, OUTPUT = "worker.pickle", "output"
# As xdist has them in a worker. pytest-cov's workers need its controller, and coverage is slow.
_OPTIONS: dict[str, object] = {
    **dict.fromkeys(("looponfail", "usepdb", "trace", "distload", "loadgroup"), False),
    **dict.fromkeys(("numprocesses", "maxprocesses")),
    "dist": "no",
    "tx": [],
    "no_cov": True,
    "log_file": os.devnull,
}


class Fresh:
    """Made when the tests are about to run, for the environment that a worker would get."""

    def __init__(self, config: pytest.Config, given: Mapping[str, Any]) -> None:
        """`given` is the `workerinput` of a real worker, if there is one."""
        # A plugin tells its workers what it has chosen, such as a seed, under the option's name.
        options = {k: v for k, v in vars(config.option).items() if isinstance(v, str | int)}
        made_up = {"workerid": "gw0", "workercount": 1, "testrunuid": os.urandom(16).hex()}
        self._input = dict(given or options | made_up | {"mainargv": sys.argv})
        self._environment = os.environ | {
            "PYTEST_XDIST_WORKER": self._input["workerid"],
            "PYTEST_XDIST_WORKER_COUNT": str(self._input["workercount"]),
            "PYTEST_XDIST_TESTRUNUID": self._input["testrunuid"],
        }
        self._invocation, self._import_path = config.invocation_params, json.dumps(sys.path)

    def start(self, folder: Path, may_fork: bool) -> "subprocess.Popen[bytes]":
        (folder / _INPUT).write_bytes(pickle.dumps((self._input, may_fork)))
        flags = subprocess._args_from_interpreter_flags()  # type: ignore[attr-defined]
        plugins = [f"-p{each}" for each in self._invocation.plugins or () if type(each) is str]
        arguments = [self._import_path, *plugins, *self._invocation.args]
        with (folder / OUTPUT).open("wb") as output:
            return subprocess.Popen(
                [sys.executable, *flags, "-c", _START, *arguments],
                cwd=self._invocation.dir,
                env={**self._environment, CONFIRM: str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )


def set_options(config: pytest.Config, folder: Path) -> None:
    for options in (config.option, config.known_args_namespace):
        vars(options).update({k: v for k, v in _OPTIONS.items() if hasattr(options, k)})
        options.basetemp = str(temporary_folder(folder))


def become_a_worker(config: pytest.Config, folder: Path) -> bool:
    """Return whether it may fork."""
    set_options(config, folder)
    given, may_fork = pickle.loads((folder / _INPUT).read_bytes())
    vars(config).update(workerinput=given, workeroutput={})
    return bool(may_fork)


def temporary_folder(folder: Path) -> Path:
    """Workers share what is beside their own, such as the address of a server, so that is new."""
    (parent := folder / str(os.getpid())).mkdir(exist_ok=True)
    return parent / "tmp"
