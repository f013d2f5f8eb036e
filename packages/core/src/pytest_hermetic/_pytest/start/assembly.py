"""Making the guard, and the plugins that follow each test, and registering them with pytest.

Which of them a run needs depends on its settings, and on whether it is an xdist worker or a round
of confirming. A run in off mode gets here only if it has settings to check or reports to write.
"""

import json
import os
import sys
import time
from collections.abc import Generator
from typing import TYPE_CHECKING, Any

import pytest

from pytest_hermetic._children.parent import Children
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._guard.interpreter import INTERPRETER
from pytest_hermetic._model.states import Transition, unchecked
from pytest_hermetic._model.timing import WallTimer
from pytest_hermetic._pytest import Plugin, private_names
from pytest_hermetic._pytest.end.summary import RunSummary
from pytest_hermetic._pytest.running.outcomes import Outcomes
from pytest_hermetic._pytest.running.outside_tests import FixtureOwners, OutsideTests
from pytest_hermetic._pytest.running.phases import Phases
from pytest_hermetic._pytest.sizes.sizing import Sizing
from pytest_hermetic._pytest.start.blockers import Blockers
from pytest_hermetic._pytest.start.discovery import Packages, extras
from pytest_hermetic._pytest.start.flags import has_reports, is_main_program, shows_remedies
from pytest_hermetic._rule.errors import HermeticityViolationError
from pytest_hermetic._settings.core import Settings
from pytest_hermetic._settings.entries import Entries

if TYPE_CHECKING:
    from pytest_hermetic._pytest.confirming.worker import AsWorker

CONTRACTS = "HERMETIC_CONTRACTS"
"""The variable that has a pytest run check the state machine's contracts."""
_AT_START = "hermetic-at-start"


class Assembly(Plugin):
    def __init__(
        self, config: pytest.Config, packages: Packages, worker: "AsWorker | None"
    ) -> None:
        """`worker` is given if this process is a round of confirming."""
        self._config = config
        self._packages = packages
        self._worker = worker
        self._began = time.monotonic()
        self._argv = [str(each) for each in sys.argv]
        self._is_main_program = is_main_program(config)
        transition: Transition = unchecked
        if os.environ.get(CONTRACTS, "0") not in ("", "0"):
            # An import changes a test's state, so this cannot wait for the first change of state.
            from pytest_hermetic._guard.contracts import checked

            transition = checked
        self._guard = Guard(str(config.rootpath), transition, advisers=[self._remedies])
        self._children = Children(self._guard, str(config.rootpath))
        self.blockers = Blockers(config, packages, self._guard, self._children, worker is not None)
        self._summary: RunSummary | None = None
        self._outside_tests: OutsideTests | None = None
        self._for_sized_tests: list[object] = []
        """The plugins that can be unregistered, to save time, if no test has a size."""
        config.add_cleanup(self._close)

    def _close(self) -> None:
        outside_tests = self._outside_tests
        if outside_tests and (self._is_main_program or outside_tests.controllers_link):
            self._guard.linger()  # Telemetry is flushed in exit handlers.
        else:
            self._guard.close()
        INTERPRETER.running.blame.unmark_threads()

    def after_pytest(self, status: int, has_crashed: bool) -> int:
        """Return the run's exit status."""
        if self._summary is None:
            return status
        if self._outside_tests is not None:
            status = self._outside_tests.final_status(status, self._is_main_program)
        return self._summary.after_pytest(status, has_crashed)

    def start(self, entries: Entries, suggesting: bool) -> None:
        config = self._config
        register = self._config.pluginmanager.register
        self.blockers.entries = entries
        self.blockers.suggesting = suggesting
        settings = Settings(entries)
        notices = self._guard.notices
        sizing = Sizing(settings.time_limits, notices)
        guarding = suggesting or entries.any_on()
        phases = None
        self._packages.new_blockers()
        if guarding:
            sent = getattr(config, "workerinput", {}).get(_AT_START, "{}")
            self.blockers.at_start |= json.loads(sent)
            self.blockers.add(self._packages.blockers.values())
            self._guard.violations.keeps_remedies = suggesting or shows_remedies(config)
            timer = config.hook.pytest_hermetic_timer() or WallTimer()
            phases = Phases(
                self._guard,
                self._children,
                settings,
                sizing,
                timer,
                suggesting=suggesting and self._worker is None,
                confirming=self._worker is not None,
            )
            register(phases, "hermetic-phases")
            register(self, "hermetic-session")
            self._follow_outside_tests(sizing)
        else:
            self._guard.close()
        register(sizing, "hermetic-sizing")
        outcomes = Outcomes(config, sizing, phases, self._guard)
        if phases and phases.suggesting and phases.wider_fixtures:
            from pytest_hermetic._pytest.running.observing import Observer

            outcomes.observer = Observer(self._guard, phases.wider_fixtures, settings.time_limits)
            register(outcomes.observer, "hermetic-observer")
        register(outcomes, "hermetic-outcomes")
        guards_all = suggesting or settings.require_size or self._guard.guards_unsized_tests()
        if not (guards_all or has_reports(config, entries)):
            # An xdist worker keeps `outcomes`, which sends its notices to the controller.
            is_worker = hasattr(config, "workerinput")
            self._for_sized_tests = [phases] if is_worker else [phases, outcomes]
        self._sizing = sizing
        if self._worker and phases and phases.wider_fixtures:
            from pytest_hermetic._pytest.confirming.second_run import SecondRun

            worker = self._worker
            second_run = SecondRun(worker.plan, worker.answers, sizing, phases.wider_fixtures)
            register(second_run, "hermetic-second-run")
        elif not hasattr(config, "workerinput"):
            self._summary = self._new_summary(settings, guarding)
            register(self._summary, "hermetic-summary")

    def _follow_outside_tests(self, sizing: Sizing) -> None:
        register = self._config.pluginmanager.register
        if self._guard.outside.enforced:
            prefix = self._children.prefix
            self._outside_tests = OutsideTests(self._config, self._guard, sizing, prefix)
            register(self._outside_tests, "hermetic-outside-tests")
        if self._guard.outside.refuses() or self._guard.outside.on_change:
            register(FixtureOwners(self._guard), "hermetic-fixture-owners")

    def _new_summary(self, settings: Settings, guarding: bool) -> RunSummary:
        if not self.blockers.suggesting:
            return RunSummary(self._config, settings, self._sizing, self._guard, guarding=guarding)
        from pytest_hermetic._pytest.end.suggesting import SuggestingSummary

        return SuggestingSummary(
            self._config,
            settings,
            self._sizing,
            self._guard,
            self._began,
            self._argv,
            self._is_main_program,
        )

    def notify(self, text: str) -> None:
        self._guard.notify(text)

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        """Send an xdist worker what the blockers found as the run began.

        The worker cannot look for itself, since a conftest.py may have changed HOME or a proxy by
        then.
        """
        spec = getattr(node.gateway, "spec", None)
        if spec is None or spec.popen:  # One on another machine looks around for itself.
            node.workerinput[_AT_START] = json.dumps(self.blockers.at_start)

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        for notice in private_names.notices(session):
            self._guard.notify(notice)
        self.blockers.add(self._packages.new_blockers())  # those of conftest.py files further down
        self._guard.stack.libraries.scan()

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        if not any(map(self._sizing.of, session.items)):
            for plugin in self._for_sized_tests:
                self._config.pluginmanager.unregister(plugin)
        return (yield)

    def pytest_sessionstart(self) -> None:
        is_wanted = self.blockers.suggesting or self.blockers.entries.by_key
        if is_wanted and not self._packages.blockers:
            names = (name for name in extras() if name not in ("apply", "html"))
            self._guard.notify(
                "No blocker is installed, so only time limits hold. Install pytest-hermetic[all], "
                f"or some of its extras: {', '.join(names)}."
            )

    def _remedies(self, error: HermeticityViolationError) -> list[str]:
        answers = self._config.hook.pytest_hermetic_remedies(error=error)
        return [text for each in answers for text in ([each] if isinstance(each, str) else each)]
