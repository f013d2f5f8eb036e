"""Naming the probes that can never see a call, because of a mistake in their target.

A probe waits until its module is imported, so a misspelt module would leave it waiting in silence.
The mistake shows when a module of nearly that name is imported instead. So the search is repeated
between tests, whenever there are new modules. Only third parties' probes come here, and those in a
library's own table.
"""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

from pytest_hermetic._probe import spelling
from pytest_hermetic._probe.rows import (
    AuditProbe,
    CallProbe,
    LibraryProbes,
    ResultProbe,
    packages_of,
    rows_of,
)


class DeadProbes:
    """A misspelt module shows only beside the right one, so the search follows the imports."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self.waiting: dict[str, list[CallProbe | ResultProbe | LibraryProbes]] = {}
        """The probes on each module that has not been imported."""
        self._homes: dict[tuple[str, str], set[str]] = {}
        """For a package and a function's name, the modules in which probes look for it."""
        self._lazy: set[str] = set()
        self._seen: set[str] = set()
        self._modules = 0

    def admits(self, probe: object, *, lazy: bool = False) -> bool:
        """Say whether the probe is well formed. If its module is yet to come, remember it.

        A `lazy` probe comes from a `LibraryProbes` table. Those often cover several versions of the
        library, so a module that is missing need not be a mistake.
        """
        if isinstance(probe, CallProbe | ResultProbe):
            module, _, path = probe.target.partition(":")
            if not (module and path) or " " in module or "/" in module:
                self._notify(
                    f"The probe on {probe.target} sees nothing: write its target as "
                    "module:function or module:Class.method, with a colon after the module."
                )
                return False
            self._homes.setdefault((module.partition(".")[0], path), set()).add(module)
            if lazy:
                self._lazy.add(module)
            if module not in sys.modules and not probe.optional:
                self._wait(module, probe)
        elif isinstance(probe, LibraryProbes):
            for package in packages_of(probe):
                self._wait(package, probe)
        elif not isinstance(probe, AuditProbe):
            self._notify(
                f"A table of probes holds a {type(probe).__name__}, which is no probe. "
                "A tuple of one probe needs a comma."
            )
            return False
        return True

    def has_news(self) -> bool:
        """Whether a module or a probe has come since the last search."""
        return self._modules != len(sys.modules)

    def search(self) -> None:
        self._modules = len(sys.modules)
        new: dict[str, list[str]] = {}
        may_be_misspelt = self.waiting.keys() - self._lazy
        if may_be_misspelt:
            for name in sys.modules.keys() - self._seen:
                self._seen.add(name)
                if isinstance(name, str) and "." not in name:
                    new.setdefault(name[:1].lower(), []).append(name)
        for module, probes in self.waiting.copy().items():
            package = module.partition(".")[0]
            with contextlib.suppress(Exception):  # another's import hook may fail in any way
                if package in sys.modules:
                    del self.waiting[module]
                    lost = [probe for probe in probes if self._has_one_home(package, probe)]
                    lazy = module in self._lazy and "._" not in module
                    reason = spelling.missing_submodule(module, only_slips=lazy) if lost else ""
                    if reason:
                        self._name(lost, reason)
                elif package not in sys.stdlib_module_names:
                    near = (name for first in package[:2].lower() for name in new.get(first, ()))
                    for right in spelling.meant(package, near):
                        self._compare(module, right, probes)

    def _has_one_home(self, package: str, probe: CallProbe | ResultProbe | LibraryProbes) -> bool:
        """Whether no other probe names the same function in another module, for another version."""
        if isinstance(probe, LibraryProbes):
            return False
        return len(self._homes[package, probe.target.partition(":")[2]]) == 1

    def _wait(self, module: str, probe: CallProbe | ResultProbe | LibraryProbes) -> None:
        self.waiting.setdefault(module, []).append(probe)
        self._seen.clear()
        self._modules = 0

    def _compare(self, module: str, right: str, probes: list[Any]) -> None:
        package = module.partition(".")[0]
        if spelling.find(package) is None:
            instead = right + module.removeprefix(package)
            fitting = [probe for probe in probes if _fits(probe, instead)]
            self._name(fitting, f"there is no module {package}. Did you mean {right}?")

    def _name(self, probes: list[Any], reason: str) -> None:
        for probe in probes:
            subject = (
                f"probes in {probe.source} see"
                if isinstance(probe, LibraryProbes)
                else f"probe on {probe.target} sees"
            )
            self._notify(f"The {subject} nothing: {reason}{'' if reason[-1] == '?' else '.'}")


def _fits(probe: CallProbe | ResultProbe | LibraryProbes, module: str) -> bool:
    if isinstance(probe, LibraryProbes):
        return module not in packages_of(probe) and module in _packages_in(probe)
    return spelling.has(module, probe.target.partition(":")[2])


def _packages_in(library: LibraryProbes) -> Iterator[str]:
    for row in rows_of(library):
        yield getattr(row, "target", "").partition(":")[0].partition(".")[0]
