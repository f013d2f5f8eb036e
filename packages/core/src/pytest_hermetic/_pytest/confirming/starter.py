"""Starting a round of confirming, which runs some tests again in a new pytest process.

The round must see the same project as the first run did. So it gets the user's own command, and the
environment and data that an xdist worker would get. Plugins already know how to share their
services with a worker.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pytest

from pytest_hermetic._pytest.confirming.exchange import PLAN, Plan, Planned
from pytest_hermetic._settings.options import CONFIRM

OUTPUT = "output.txt"
_SCRIPT = """\
import sys
if __name__ == "__main__":
    sys.path[:] = {path!a}
    sys.argv[:] = {argv!a}
    import pytest
    sys.exit(pytest.main({arguments!a}))
"""


class RoundStarter:
    """It is a plugin of the first run, so that it can note how that was started."""

    def __init__(self, config: pytest.Config, argv: list[str]) -> None:
        self._config = config
        self._argv = argv
        self._script = ""
        self._environment: dict[str, str] = {}
        self._workerinput: dict[str, Any] = {}
        self._basetemp: Path | None = None
        self._before_cleanups: dict[str, str] = {}

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        self._workerinput = self._workerinput or node.workerinput

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection(self) -> None:
        """Note the environment at the point where xdist would start its workers."""
        # Through these, pytest-cov before version 7 would measure the round too.
        names = (name for name in os.environ if not name.startswith("COV_CORE_"))
        self._environment = {name: os.environ[name] for name in names}
        invocation = self._config.invocation_params
        plugins = [f"-p{each}" for each in invocation.plugins or () if isinstance(each, str)]
        self._script = _SCRIPT.format(
            path=[str(each) for each in sys.path],
            argv=self._argv,
            arguments=[*plugins, *map(str, invocation.args)],
        )

    def prepare(self) -> None:
        """Ask pytest and its plugins for what a worker needs, while they are still configured."""
        self._workerinput = self._workerinput or _made_up_workerinput(self._config)
        given = self._config.getoption("basetemp")
        factory = getattr(self._config, "_tmp_path_factory", None)
        if given:
            self._basetemp = self._config.invocation_params.dir / given
        elif factory:
            with contextlib.suppress(OSError):  # A round meets it again, if it needs the folder.
                self._basetemp = factory.getbasetemp()

    @pytest.hookimpl(trylast=True)
    def pytest_unconfigure(self) -> None:
        self._before_cleanups = dict(os.environ)

    def follow_cleanups(self) -> None:
        """Drop the variables that a plugin's clean-up has removed: their service has ended."""
        for name, _ in self._before_cleanups.items() ^ os.environ.items():
            self._environment.pop(name, None)
            if name in os.environ:
                self._environment[name] = os.environ[name]

    def start(
        self, folder: Path, tests: dict[str, Planned], is_first_round: bool
    ) -> "subprocess.Popen[bytes]":
        workerinput = self._workerinput | {
            "workerid": "gw0",
            "workercount": 1,
            "testrunuid": uuid.uuid4().hex,
        }
        plan = Plan(
            tests=tests,
            is_first_round=is_first_round,
            workerinput=workerinput,
            basetemp=self._new_basetemp(),
        )
        (folder / PLAN).write_bytes(pickle.dumps(plan))
        script = folder / "start.py"
        script.write_text(self._script, encoding="ascii")
        variables = {
            "PYTEST_XDIST_WORKER": workerinput["workerid"],
            "PYTEST_XDIST_WORKER_COUNT": str(workerinput["workercount"]),
            "PYTEST_XDIST_TESTRUNUID": workerinput["testrunuid"],
            CONFIRM: str(folder),
        }
        flags = subprocess._args_from_interpreter_flags()  # type: ignore[attr-defined]
        with (folder / OUTPUT).open("wb") as output:
            return subprocess.Popen(
                [sys.executable, *flags, script],
                cwd=self._config.invocation_params.dir,
                env=self._environment | variables,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,  # Ctrl-C is passed on, and must arrive only once.
            )

    def _new_basetemp(self) -> str | None:
        """Return a folder for the round inside the first run's, so that pytest removes both.

        Workers keep what they share, such as a server's address, in the parent of their folder. So
        the parent is new as well.
        """
        if self._basetemp is None:
            return None
        self._basetemp.mkdir(mode=0o700, parents=True, exist_ok=True)
        parent = tempfile.mkdtemp(prefix="confirming-", dir=self._basetemp)
        return os.path.join(parent, "gw0")


def _made_up_workerinput(config: pytest.Config) -> dict[str, Any]:
    """Ask each plugin what its workers need, as xdist would have.

    The run's options are included, since pytest-randomly looks for its seed under its option's
    name, and does not answer unless xdist is installed.
    """
    options = vars(config.option).items()
    given = {name: value for name, value in options if type(value) in (str, int, bool)}
    given.update(workerid="gw0", workercount=1, testrunuid="", mainargv=sys.argv)
    node = SimpleNamespace(config=config, workerinput=given, gateway=SimpleNamespace(id="gw0"))
    for each in config.hook.pytest_configure_node.get_hookimpls():
        # A conftest.py's hook may start a service, which only xdist would have it stop.
        if not each.plugin_name.endswith("conftest.py"):
            # One that needs more of a real node fails again in the round, which reports it.
            with contextlib.suppress(Exception):
                each.function(node)
    return given
