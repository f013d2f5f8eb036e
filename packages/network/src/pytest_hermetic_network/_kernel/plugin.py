"""This is pytest's side of `--hermetic-kernel`. It starts the watcher, or joins one above it.

Whenever another test begins or ends, it tells the watcher whether to allow, report or block
traffic. In return it gets what the watcher has seen since the last time.
"""

import ctypes
import errno
import os
import re
import struct
import sys
import threading
from collections.abc import Generator
from typing import Any

import pytest

from pytest_hermetic import Action, Blocker, EnforcementMode, is_main_program, printable
from pytest_hermetic_network._kernel import seccomp, watcher
from pytest_hermetic_network._kernel.sighting import Sighting

if sys.platform != "linux":
    raise ImportError("only Linux has seccomp")

_OLDEST_LINUX = (5, 8)
_LISTENER_ABOVE = "a process above this one has a seccomp listener already, and Linux allows one"


def start(config: pytest.Config) -> None:
    answers = config.hook.pytest_hermetic_closed_addresses(config=config)
    closed = [pair for answer in answers for pair in answer.items()]
    try:
        if seccomp.ask("is_testing"):
            raise cannot_work(_LISTENER_ABOVE)
    except OSError:  # No watcher is above, so this is not an xdist worker.
        _start_watcher(config)
    try:
        config.pluginmanager.register(Kernel(closed), "hermetic-kernel")
    except OSError:
        raise cannot_work("this system does not let a process read its child's memory") from None
    if closed:
        config.pluginmanager.register(ClosedAddresses(), "hermetic-closed-addresses")


def _start_watcher(config: pytest.Config) -> None:
    system = os.uname()
    if system.machine not in seccomp.MACHINES or struct.calcsize("P") != 8:
        raise cannot_work(f"it needs a 64-bit Python on x86-64 or arm64, not {system.machine}")
    if tuple(map(int, re.findall(r"\d+", system.release)[:2])) < _OLDEST_LINUX:
        raise cannot_work(f"it needs Linux 5.8 or later, not {system.release}")
    if not is_main_program(config):
        raise cannot_work("pytest is not the main program. Start `pytest` or `python -m pytest`")
    others = threading.enumerate()[1:]
    if others:
        raise cannot_work(f"it must fork, which would end a plugin's thread {others[0].name}")
    try:
        watcher.start(seccomp.MACHINES[system.machine])
    except OSError as error:
        cause = f"the kernel has refused its seccomp filter: {error.strerror}"
        raise cannot_work(_LISTENER_ABOVE if error.errno == errno.EBUSY else cause) from None


def cannot_work(cause: str) -> pytest.UsageError:
    return pytest.UsageError(f"--hermetic-kernel cannot work here: {cause}.")


class Kernel:
    _getpid = staticmethod(os.getpid)  # Here, a test's mock does not reach it.

    def __init__(self, closed: list[tuple[int | str, str]]) -> None:
        self._closed = closed
        self._slot = seccomp.new_slot()
        self._blocker: Blocker | None = None
        """The blocker whose rule the watcher has been given."""
        self._is_testing = False
        self._join()

    def _join(self) -> None:
        self._process = self._getpid()
        worker = os.environ.get("PYTEST_XDIST_WORKER", "")
        seccomp.ask("join", self._process, ctypes.addressof(self._slot), worker, self._closed)

    def pytest_report_header(self) -> str:
        if self._blocker is not None:
            return "hermetic: the kernel watches the network"
        return "hermetic: the kernel lets other hosts be reached, since the network's mode is off"

    def pytest_hermetic_witness(self, blocker: Blocker, verdict: str) -> list[Action | str]:
        if blocker.name != "network":
            return []
        if self._process != self._getpid():  # pytest-forked runs each test in a fork.
            self._join()
            self._blocker = None
        if blocker is not self._blocker:
            self._blocker = blocker
            is_strict = blocker.current_enforcement_mode is EnforcementMode.STRICT
            seccomp.ask("rule", is_strict, blocker.settings.allowed_hosts)
        if not self._slot.is_called_back:
            self._slot.verdict = seccomp.VERDICTS.index(verdict)
        if not self._slot.is_called_back:  # The watcher may have read the old verdict just then.
            return []
        news = seccomp.ask("hand_over", verdict) or ()
        return [each if isinstance(each, str) else Sighting(*each) for each in news]

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self) -> None:
        if not self._is_testing:
            self._is_testing = True
            seccomp.ask("testing", True)

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self) -> None:
        seccomp.ask("testing", False)


class ClosedAddresses:
    """A closed address is closed in every mode and to every size, so reaching it fails the test."""

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self) -> Generator[None, Any, Any]:
        report = yield
        refusals = seccomp.ask("refusals")
        if refusals:
            lines = [printable(f"pytest-hermetic {each}") for each in refusals]
            report.longrepr = "\n".join([*lines, report.longreprtext if report.failed else ""])
            report.outcome = "failed"
            vars(report).pop("wasxfail", None)
        return report
