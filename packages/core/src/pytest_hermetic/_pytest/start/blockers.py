"""Making the run's blockers from their settings, and giving them to the guard.

It happens in two steps. The probes go in before any conftest.py is read. The blockers are made when
the settings are final. Those that a conftest.py adds later take both steps at once.
"""

from collections.abc import Iterable
from typing import Any

import pytest

from pytest_hermetic._action import Action
from pytest_hermetic._children import launching
from pytest_hermetic._children.parent import Children
from pytest_hermetic._guard.blocker import Blocker, join
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._model.sizes import EnforcementMode
from pytest_hermetic._pytest.start.discovery import Packages, extras
from pytest_hermetic._settings.entries import Entries


class Blockers:
    def __init__(
        self,
        config: pytest.Config,
        packages: Packages,
        guard: Guard,
        children: Children,
        is_a_round: bool,
    ) -> None:
        """`is_a_round` says whether this process is a round of confirming."""
        self._config = config
        self._packages = packages
        self._guard = guard
        self._children = children
        self._is_a_round = is_a_round
        self.entries = Entries(())
        self.suggesting = False
        self.at_start: dict[str, Any] = {}
        """What the `look_around` of each blocker returned as the run began."""
        self._installed: set[type[Blocker]] = set()
        self._modes: dict[str, EnforcementMode] = {}

    def install_early(self, entries: Entries, suggesting: bool) -> None:
        """Wrap functions before conftest.py files can bind their names."""
        self.entries = entries
        self.suggesting = suggesting
        self._packages.new_blockers()
        for cls in self._install(self._packages.blockers.values()):
            if _acts_before_tests(cls):
                if entries.table(cls.name):
                    self.check_keys(Entries(entries.table(cls.name).values()))
                self._enforce_outside_tests(self._make(cls))

    def check_keys(self, entries: Entries) -> None:
        from pytest_hermetic._settings.schemas import CORE_TABLES
        from pytest_hermetic._settings.validation import check_keys, fields_of

        self._packages.new_blockers()
        tables = {
            name: ["enforcement", *fields_of(cls.Settings)]
            for name, cls in self._packages.blockers.items()
        }
        check_keys(entries, CORE_TABLES | tables, extras)

    def header(self) -> str:
        general = self.entries.mode()
        names = [
            name if mode is general or self.suggesting else f"{name} ({mode})"
            for name, mode in sorted(self._modes.items())
        ]
        title = "suggesting sizes" if self.suggesting else general
        return f"hermetic: {title}; blockers: {', '.join(names) or 'none'}"

    def _mode_of(self, cls: type[Blocker]) -> EnforcementMode:
        if self._is_a_round:
            return EnforcementMode.STRICT
        return EnforcementMode.WARN if self.suggesting else self.entries.mode(cls.name)

    def _install(self, classes: Iterable[type[Blocker]]) -> list[type[Blocker]]:
        """Install the probes that are not in place yet. Return the classes that are not off."""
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
        table = self.entries.table(cls.name)
        if table:
            from pytest_hermetic._settings.validation import given_in

            given = given_in(cls.Settings, table)
        try:
            blocker = cls(**given)
            if cls.name not in self.at_start:
                self.at_start[cls.name] = blocker.look_around(self._own_folders())
        except Exception as error:
            raise pytest.UsageError(
                f"pytest-hermetic cannot start the {cls.name} blocker of "
                f"{self._packages.provider_of(cls.name)}: {type(error).__name__}: {error}."
            ) from None
        blocker.at_start = self.at_start[cls.name]
        return blocker

    def _own_folders(self) -> list[str]:
        config = self._config
        folders = [config.rootpath]
        basetemp = getattr(config.known_args_namespace, "basetemp", None)
        if basetemp:
            folders.append(config.invocation_params.dir / basetemp)
        return [str(folder) for folder in folders]

    def _enforce_outside_tests(self, blocker: Blocker) -> None:
        if self._is_a_round:  # A round of confirming only repeats what the run has listed.
            blocker.outside_tests = "allow"
        outside = self._guard.outside
        outside.notes_servers = self.suggesting
        if outside.on_change is None and self._config.hook.pytest_hermetic_witness.get_hookimpls():
            from pytest_hermetic._guard.witness import Witnesses

            outside.on_change = Witnesses(self._guard, self._ask_witnesses).hand_over
        mode = self._mode_of(type(blocker))
        blocker.current_enforcement_mode = mode
        self._guard.enforce_outside_tests(blocker, mode, outside.on_change is not None)
        if outside.on_change is not None:
            outside.on_change(always=True)

    def _ask_witnesses(self, blocker: object, verdict: str) -> list[Action | str]:
        answers = self._config.hook.pytest_hermetic_witness(blocker=blocker, verdict=verdict)
        return [each for answer in answers for each in answer]

    def add(self, classes: Iterable[type[Blocker]]) -> None:
        for cls in self._install(classes):
            blocker = self._make(cls)
            self._modes[cls.name] = self._mode_of(cls)
            if blocker.probes is not cls.probes:  # its settings have chosen others
                self._guard.install(blocker.probes)
            join(blocker, self._guard, self._modes[cls.name])
            if _acts_before_tests(cls):
                self._enforce_outside_tests(blocker)
            if self._packages.is_installed(cls.name):
                table = self.entries.table(cls.name)
                self._children.add(blocker, self._modes[cls.name], table)
        for name, probes in self._packages.new_probes():
            self._guard.extend(name, probes)


def _acts_before_tests(cls: type[Blocker]) -> bool:
    """Such a blocker is made twice: before any conftest.py, and with the final settings."""
    looks_around = cls.look_around is not Blocker.look_around
    return looks_around or cls.destination_outside_tests is not Blocker.destination_outside_tests
