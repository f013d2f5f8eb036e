"""A fresh pytest process that plugins take for one more xdist worker, which reports nothing."""

import contextlib
import json
import os
import pickle
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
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
        self._config, self._input = config, dict(given)
        self._environment, self._import_path = dict(os.environ), json.dumps(sys.path)

    def start(self, folder: Path, may_fork: bool) -> "subprocess.Popen[bytes]":
        given = self._input = self._input or _made_up_input(self._config)
        (folder / _INPUT).write_bytes(pickle.dumps((given, may_fork)))
        variables = {
            "PYTEST_XDIST_WORKER": given["workerid"],
            "PYTEST_XDIST_WORKER_COUNT": str(given["workercount"]),
            "PYTEST_XDIST_TESTRUNUID": given["testrunuid"],
            CONFIRM: str(folder),
        }
        invocation = self._config.invocation_params
        flags: list[str] = getattr(subprocess, "_args_from_interpreter_flags", list)()
        plugins = [f"-p{each}" for each in invocation.plugins or () if type(each) is str]
        arguments = [self._import_path, *plugins, *invocation.args]
        with (folder / OUTPUT).open("wb") as output:
            return subprocess.Popen(
                [sys.executable, *flags, "-c", _START, *arguments],
                cwd=invocation.dir,
                env=self._environment | variables,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )


def _made_up_input(config: pytest.Config) -> dict[str, Any]:
    """Ask each plugin what its workers need. One that is not listening may use an option's name."""
    given = {k: v for k, v in vars(config.option).items() if type(v) in (str, int, bool)}
    node = SimpleNamespace(config=config, workerinput=given, gateway=SimpleNamespace(id="gw0"))
    node.workerinput.update(
        workerid="gw0", workercount=1, testrunuid=os.urandom(16).hex(), mainargv=sys.argv
    )
    for each in config.hook.pytest_configure_node.get_hookimpls():
        # A conftest.py's may start a service, which only xdist would have it stop.
        if not each.plugin_name.endswith("conftest.py"):
            with contextlib.suppress(Exception):
                each.function(node)
    return given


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
