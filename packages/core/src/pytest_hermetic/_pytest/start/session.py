"""Putting together the parts that a run needs. A run in off mode never gets here."""

import json
import os
import sys
import time
from collections.abc import Generator, Iterable
from typing import TYPE_CHECKING, Any

import pytest

from pytest_hermetic._action import Action
from pytest_hermetic._children import launching
from pytest_hermetic._children.parent import Children
from pytest_hermetic._guard.blocker import Blocker, checked, join
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._guard.interpreter import INTERPRETER
from pytest_hermetic._model.sizes import EnforcementMode
from pytest_hermetic._model.states import unchecked
from pytest_hermetic._model.timing import WallTimer
from pytest_hermetic._pytest import Plugin, private_names
from pytest_hermetic._pytest.end.outputs import shows_remedies
from pytest_hermetic._pytest.end.summary import Summary
from pytest_hermetic._pytest.running.outcomes import Outcomes
from pytest_hermetic._pytest.running.outside_tests import FixtureOwners, OutsideTests
from pytest_hermetic._pytest.running.phases import Phases
from pytest_hermetic._pytest.sizes.sizing import Sizing
from pytest_hermetic._pytest.start.discovery import Packages, extras
from pytest_hermetic._pytest.start.flags import has_reports, is_main_program
from pytest_hermetic._rule.errors import HermeticityViolationError
from pytest_hermetic._settings.core import Settings
from pytest_hermetic._settings.entries import Entries

if TYPE_CHECKING:
    from pytest_hermetic._pytest.confirming.worker import Worker

CONTRACTS = "HERMETIC_CONTRACTS"
"""The variable that has a pytest run check the state machine's contracts."""
_AT_START = "hermetic-at-start"


class Session(Plugin):
    def __init__(self, config: pytest.Config, packages: Packages, worker: "Worker | None") -> None:
        """`worker` is given if this process is a round of confirming."""
        self._config = config
        self._packages = packages
        self._worker = worker
        self._began = time.monotonic()
        self._argv = [str(each) for each in sys.argv]
        self._is_main_program = is_main_program(config)
        transition = checked if os.environ.get(CONTRACTS, "0") not in ("", "0") else unchecked
        self._guard = Guard(str(config.rootpath), transition, advisers=[self._remedies])
        self._entries = Entries(())
        self._suggesting = False
        self._children = Children(self._guard, str(config.rootpath))
        self._summary: Summary | None = None
        self._installed: set[type[Blocker]] = set()
        self._modes: dict[str, EnforcementMode] = {}
        self._at_start: dict[str, Any] = {}
        """What each blocker found as the run began."""
        self._outside_tests: OutsideTests | None = None
        config.add_cleanup(self._close)

    def _close(self) -> None:
        outside_tests = self._outside_tests
        if outside_tests and (self._is_main_program or outside_tests.controllers_link):
            self._guard.linger()  # Telemetry is flushed in exit handlers.
        else:
            self._guard.close()
        INTERPRETER.running.blame.unmark_threads()

    def install_early(self, entries: Entries, suggesting: bool) -> None:
        """Wrap functions before conftest.py files can bind their names."""
        self._entries, self._suggesting = entries, suggesting
        self._packages.new_blockers()
        for cls in self._install(self._packages.blockers.values()):
            if _acts_before_tests(cls):
                if entries.table(cls.name):
                    self.check_keys(Entries(entries.table(cls.name).values()))
                self._enforce_outside_tests(self._make(cls))

    def after_pytest(self, status: int, has_crashed: bool) -> int:
        """Return the run's exit status."""
        if self._summary is None:
            return status
        if self._outside_tests is not None:
            status = self._outside_tests.final_status(status, self._is_main_program)
        return self._summary.after_pytest(status, has_crashed)

    def check_keys(self, entries: Entries) -> None:
        from pytest_hermetic._settings.schemas import CORE_TABLES
        from pytest_hermetic._settings.validation import check_keys, fields_of

        self._packages.new_blockers()
        tables = {
            name: ["enforcement", *fields_of(cls.Settings)]
            for name, cls in self._packages.blockers.items()
        }
        check_keys(entries, CORE_TABLES | tables, extras)

    def start(self, entries: Entries, suggesting: bool) -> None:
        config, register = self._config, self._config.pluginmanager.register
        self._entries, self._suggesting = entries, suggesting
        settings, notices = Settings(entries), self._guard.notices
        sizing = Sizing(settings.time_limits, notices)
        guarding = suggesting or entries.any_on()
        phases = None
        self._packages.new_blockers()
        if guarding:
            self._at_start |= json.loads(getattr(config, "workerinput", {}).get(_AT_START, "{}"))
            self._add(self._packages.blockers.values())
            self._guard.violations.keeps_remedies = shows_remedies(config)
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
        outcomes = Outcomes(
            config, sizing, phases, settings.time_limits, notices, self._guard.outside
        )
        register(outcomes, "hermetic-outcomes")
        self._for_sized_tests: list[object] = [phases, outcomes]
        guards_all = suggesting or settings.require_size or self._guard.guards_unsized_tests()
        if guards_all or has_reports(config, entries):
            self._for_sized_tests = []
        elif hasattr(config, "workerinput"):
            self._for_sized_tests = [phases]  # Its notices ride on the reports.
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

    def _new_summary(self, settings: Settings, guarding: bool) -> Summary:
        if not self._suggesting:
            return Summary(self._config, settings, self._sizing, self._guard, guarding=guarding)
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

    def header(self) -> str:
        general = self._entries.mode()
        names = [
            name if mode is general or self._suggesting else f"{name} ({mode})"
            for name, mode in sorted(self._modes.items())
        ]
        title = "suggesting sizes" if self._suggesting else general
        return f"hermetic: {title}; blockers: {', '.join(names) or 'none'}"

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        """A worker starts after a conftest.py has had the chance to change HOME or a proxy."""
        spec = getattr(node.gateway, "spec", None)
        if spec is None or spec.popen:  # One on another machine looks around for itself.
            node.workerinput[_AT_START] = json.dumps(self._at_start)

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        for notice in private_names.notices(session):
            self._guard.notify(notice)
        self._add(self._packages.new_blockers())  # those of conftest.py files further down
        self._guard.stack.libraries.scan()

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        if not any(map(self._sizing.of, session.items)):
            for plugin in self._for_sized_tests:
                self._config.pluginmanager.unregister(plugin)
        return (yield)

    def pytest_sessionstart(self) -> None:
        if not self._packages.blockers and (self._suggesting or self._entries.by_key):
            names = (name for name in extras() if name not in ("apply", "html"))
            self._guard.notify(
                "No blocker is installed, so only time limits hold. Install pytest-hermetic[all], "
                f"or some of its extras: {', '.join(names)}."
            )

    def _mode_of(self, cls: type[Blocker]) -> EnforcementMode:
        if self._worker is not None:
            return EnforcementMode.STRICT
        return EnforcementMode.WARN if self._suggesting else self._entries.mode(cls.name)

    def _install(self, classes: Iterable[type[Blocker]]) -> list[type[Blocker]]:
        active = [cls for cls in classes if self._mode_of(cls) is not EnforcementMode.OFF]
        new = [cls for cls in active if cls not in self._installed]
        own = [cls for cls in new if self._packages.is_built_in(cls.name)]
        self._installed.update(new)
        self._guard.install(
            (probe for cls in new if cls not in own for probe in cls.probes),
            built_in=(probe for cls in own for probe in cls.probes),
            first=launching.patches(),
        )
        return active

    def _make(self, cls: type[Blocker]) -> Blocker:
        given = {}
        if table := self._entries.table(cls.name):
            from pytest_hermetic._settings.validation import given_in

            given = given_in(cls.Settings, table)
        try:
            blocker = cls(**given)
            if cls.name not in self._at_start:
                self._at_start[cls.name] = blocker.look_around(self._own_folders())
        except Exception as error:
            raise pytest.UsageError(
                f"pytest-hermetic cannot start the {cls.name} blocker of "
                f"{self._packages.provider_of(cls.name)}: {type(error).__name__}: {error}."
            ) from None
        blocker.at_start = self._at_start[cls.name]
        return blocker

    def _own_folders(self) -> list[str]:
        config = self._config
        folders = [config.rootpath]
        if basetemp := getattr(config.known_args_namespace, "basetemp", None):
            folders.append(config.invocation_params.dir / basetemp)
        return [str(folder) for folder in folders]

    def _enforce_outside_tests(self, blocker: Blocker) -> None:
        if self._worker is not None:  # A round of confirming only repeats what the run has listed.
            blocker.outside_tests = "allow"
        outside = self._guard.outside
        if outside.on_change is None and self._config.hook.pytest_hermetic_witness.get_hookimpls():
            from pytest_hermetic._guard.witness import Witnesses

            outside.on_change = Witnesses(self._guard, self._ask_witnesses).hand_over
        mode = blocker.current_enforcement_mode = self._mode_of(type(blocker))
        self._guard.enforce_outside_tests(blocker, mode, outside.on_change is not None)
        if outside.on_change is not None:
            outside.on_change(always=True)

    def _ask_witnesses(self, blocker: object, verdict: str) -> list[Action | str]:
        answers = self._config.hook.pytest_hermetic_witness(blocker=blocker, verdict=verdict)
        return [each for answer in answers for each in answer]

    def _add(self, classes: Iterable[type[Blocker]]) -> None:
        for cls in self._install(classes):
            blocker = self._make(cls)
            self._modes[cls.name] = self._mode_of(cls)
            if blocker.probes is not cls.probes:  # its settings have chosen others
                self._guard.install(blocker.probes)
            join(blocker, self._guard, self._modes[cls.name])
            if _acts_before_tests(cls):
                self._enforce_outside_tests(blocker)
            if self._packages.is_installed(cls.name):
                table = self._entries.table(cls.name)
                self._children.add(blocker, self._modes[cls.name], table)
        for name, probes in self._packages.new_probes():
            self._guard.extend(name, probes)

    def _remedies(self, error: HermeticityViolationError) -> list[str]:
        answers = self._config.hook.pytest_hermetic_remedies(error=error)
        return [text for each in answers for text in ([each] if isinstance(each, str) else each)]


def _acts_before_tests(cls: type[Blocker]) -> bool:
    """Such a blocker is made twice: before any conftest.py, and when the settings are final."""
    looks_around = cls.look_around is not Blocker.look_around
    return looks_around or cls.destination_outside_tests is not Blocker.destination_outside_tests
