"""These hooks help the guard to watch the traffic that belongs to no test.

An import, a background thread, or a module or session fixture may reach another host. The guard
lists that as a finding, or refuses it. For that it must know which test is running, since a large
test may reach any host. And the findings must reach the summary, even those of an xdist worker or
of an exit handler.
"""

import atexit
import contextlib
import sys
import threading
from collections.abc import Generator
from functools import partial
from typing import TYPE_CHECKING, Any

import pytest

from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._loading import Lazily
from pytest_hermetic._pytest import Plugin
from pytest_hermetic._pytest.sizes.sizing import Sizing
from pytest_hermetic._report import terminal
from pytest_hermetic._violation.violation import Finding

if TYPE_CHECKING:
    from pytest_hermetic._violation.link import Link

__tracebackhide__ = True

Wrapper = Generator[None, Any, Any]

_KEY = "hermetic-outside-tests"
_SUCCESSES = (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED)


class OutsideTests(Plugin):
    def __init__(self, config: pytest.Config, guard: Guard, sizing: Sizing, prefix: str) -> None:
        """Workers report late findings through a temporary file, whose path has that `prefix`."""
        self._guard = guard
        self._outside = guard.outside
        self._sizing = sizing
        self._prefix = prefix
        self._link: Link | None = None
        """A worker's exit handlers run after its last message, so they report through a file."""
        self.controllers_link: str = getattr(config, "workerinput", {}).get(_KEY, "")

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        """A test counts as running until the next one starts."""
        sized = self._sizing.of(item)
        self._outside.work_for(self, [sized.size if sized else None])
        self._outside.nodeid = item.nodeid

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self) -> Wrapper:
        try:
            return (yield)
        finally:
            self._outside.work_for(self, ())
            self._outside.nodeid = ""

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        if not getattr(getattr(node.gateway, "spec", None), "popen", False):
            return  # This worker is not our own child, so its exit handlers are not watched.
        if self._link is None:
            link_type = _link_type()
            link = link_type(link_type.new_path(self._prefix))
            try:
                link.open_with()
            except OSError as error:
                self._guard.notify(f"The exit handlers of workers are not guarded: {error}.")
                return
            self._link = link
            node.config.add_cleanup(partial(self._close, link))
        node.workerinput[_KEY] = self._link.path

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        for finding in getattr(node, "workeroutput", {}).get(_KEY, ()):
            self._outside.add(finding)

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        """By now xdist has waited for its workers to end."""
        if self._outside.on_change is not None:
            self._outside.on_change(always=True)  # Fetch what the kernel's watcher saw last.
        if self._link is not None:
            self._collect(self._link)
        if hasattr(session.config, "workeroutput"):
            self._outside.tell = partial(_tell_controller, self.controllers_link)
            session.config.workeroutput[_KEY] = self._outside.take()

    def _collect(self, link: "Link") -> None:
        try:
            for message in link.messages():
                if isinstance(message, dict):
                    self._outside.add(Finding(**message))  # type: ignore[typeddict-item]
        except OSError as error:
            self._guard.notify(f"What the exit handlers of workers did is unknown: {error}.")

    def _close(self, link: "Link") -> None:
        with contextlib.suppress(FileNotFoundError):  # A test has emptied the temporary folder.
            link.remove()

    def final_status(self, status: int, is_main_program: bool) -> int:
        """Return the run's exit status, which a refusal outside tests turns into a failure.

        The exit handlers are run now, since Python would run them too late for that.
        """
        if status not in _SUCCESSES:
            return status
        if is_main_program and self._outside.refuses():
            threading._shutdown()  # type: ignore[attr-defined]
            atexit._run_exitfuncs()
        return pytest.ExitCode.TESTS_FAILED if self._outside.has_refused else status


class FixtureOwners(Plugin):
    """Lets a module or session fixture's teardown do what its set-up could.

    A large test's fixture may have to clean up on another host, and the last test may be small.
    """

    def __init__(self, guard: Guard) -> None:
        self._outside = guard.outside

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: object, request: pytest.FixtureRequest) -> Wrapper:
        try:
            return (yield)
        finally:
            if request.scope != "function":
                begin = partial(self._outside.work_for, fixturedef, self._outside.all_sizes())
                request.addfinalizer(begin)  # It is the last one added, so it runs first.

    def pytest_fixture_post_finalizer(self, fixturedef: object) -> None:
        if fixturedef in self._outside.sizes:
            self._outside.work_for(fixturedef, ())


class LateFindings(list[Finding]):
    """The findings that come after the summary. Each is printed, and kept for the reports."""

    def tell(self, finding: Finding) -> None:
        self.append(finding)
        _print(finding)


def _print(finding: Finding) -> None:
    lines = terminal.outside_tests([finding], everything=True)
    print("pytest-hermetic:", "\n".join(line.text for line in lines), file=sys.stderr)


def _tell_controller(path: str, finding: Finding) -> None:
    link = _link_type()(path)
    if path and link.exists():
        link.send(finding)
    else:
        _print(finding)


def _link_type() -> "type[Link]":
    found: type[Link] = Lazily.load("pytest_hermetic._violation.link").Link
    return found
