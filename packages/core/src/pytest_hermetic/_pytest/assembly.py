"""Putting together the parts that a run needs. A run in off mode never gets here."""

from collections.abc import Iterable, Iterator
from typing import Any

import pytest

from pytest_hermetic._guard.blocker import Blocker
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._intercept.board import board
from pytest_hermetic._model.errors import HermeticityViolationError
from pytest_hermetic._model.sizes import EnforcementMode
from pytest_hermetic._model.timing import WallTimer
from pytest_hermetic._pytest.discovery import Packages, extras
from pytest_hermetic._pytest.phases import Phases
from pytest_hermetic._pytest.sizing import Sizing
from pytest_hermetic._pytest.summary import Summary
from pytest_hermetic._pytest.verdicts import Verdicts
from pytest_hermetic._settings.core import CORE_TABLES, Settings
from pytest_hermetic._settings.entries import Entries
from pytest_hermetic._settings.validation import check_keys, fields_of, validated


class Assembly:
    def __init__(self, config: pytest.Config, packages: Packages) -> None:
        self._config, self._packages = config, packages
        self._guard = Guard(str(config.rootpath))
        self._guard.judge.advisers = [self._remedies]
        self._entries = Entries(())
        self._observing = False
        self._modes: dict[str, EnforcementMode] = {}
        config.add_cleanup(self._guard.close)

    def install_early(self, entries: Entries, observing: bool) -> None:
        """Wrap functions before conftest.py files can bind their names."""
        self._entries, self._observing = entries, observing
        self._packages.new_blockers()
        self._guard.installation.add(
            probe for cls in self._active(self._packages.blockers.values()) for probe in cls.probes
        )

    def check_keys(self, entries: Entries) -> None:
        self._packages.new_blockers()
        tables = {
            name: ["enforcement", *fields_of(cls.Settings)]
            for name, cls in self._packages.blockers.items()
        }
        check_keys(entries, CORE_TABLES | tables, extras)

    def start(self, entries: Entries, observing: bool) -> None:
        config, register = self._config, self._config.pluginmanager.register
        self._entries, self._observing = entries, observing
        settings = Settings(entries)
        sizing = Sizing(settings.time_limits, board.notices)
        guarding = observing or entries.any_on()
        phases = None
        if guarding:
            self._guard.installation.add(())
            self._add(self._packages.blockers.values())
            timer = config.hook.pytest_hermetic_timer() or WallTimer()
            phases = Phases(self._guard, settings, sizing, timer, observing)
            register(phases, "hermetic-phases")
            register(self, "hermetic-assembly")
        else:
            self._guard.close()
        register(sizing, "hermetic-sizing")
        verdicts = Verdicts(config, sizing, phases, settings.time_limits, board.notices)
        register(verdicts, "hermetic-verdicts")
        suggestions: Any = dict
        if not hasattr(config, "workerinput"):
            summary = Summary(
                config, settings, sizing, board.notices, guarding=guarding, suggesting=observing
            )
            register(summary, "hermetic-summary")
            suggestions = summary.suggestions
        if config.option.hermetic_apply or config.option.hermetic_diff:
            from pytest_hermetic._apply import ApplyPlugin

            write = not config.option.hermetic_diff
            register(ApplyPlugin(config, write=write, suggestions=suggestions), "hermetic-apply")

    def header(self) -> str:
        general = self._entries.mode()
        names = [
            name if mode is general or self._observing else f"{name} ({mode})"
            for name, mode in sorted(self._modes.items())
        ]
        title = "suggesting sizes" if self._observing else general
        return f"hermetic: {title}; blockers: {', '.join(names) or 'none'}"

    def pytest_collection_finish(self) -> None:
        self._add(self._packages.new_blockers())  # those of conftest.py files further down
        self._guard.judge.libraries.scan()

    def pytest_sessionstart(self) -> None:
        if not self._packages.blockers and (self._observing or self._entries.by_key):
            board.notify(
                "No blocker is installed, so only time limits hold. Install pytest-hermetic[all], "
                f"or some of its extras: {', '.join(extras())}."
            )

    def _active(self, classes: Iterable[type[Blocker]]) -> Iterator[type[Blocker]]:
        for cls in classes:
            if self._observing or self._entries.mode(cls.name) is not EnforcementMode.OFF:
                yield cls

    def _add(self, classes: Iterable[type[Blocker]]) -> None:
        for cls in self._active(classes):
            table = self._entries.table(cls.name)
            settings: Any = validated(cls.Settings, table) if cls.Settings and table else None
            try:
                blocker = cls(**{name: getattr(settings, name) for name in table if name})
            except Exception as error:
                raise pytest.UsageError(
                    f"pytest-hermetic cannot start the {cls.name} blocker of "
                    f"{self._packages.provider_of(cls.name)}: {type(error).__name__}: {error}."
                ) from None
            mode = EnforcementMode.WARN if self._observing else self._entries.mode(cls.name)
            self._modes[cls.name] = mode
            self._guard.add(blocker, mode)

    def _remedies(self, error: HermeticityViolationError) -> list[str]:
        answers = self._config.hook.pytest_hermetic_remedies(error=error)
        return [text for each in answers for text in ([each] if isinstance(each, str) else each)]
