"""Checking that each of a blocker's probes can see calls, for `BlockerConformance`.

A normal run may not import a library just to check a probe. A blocker's own tests may, so this
search is more thorough. It also checks that a probe's function can take its target's arguments.
"""

import contextlib
import inspect
import sys
import warnings
from collections.abc import Iterable, Iterator
from importlib import import_module
from typing import Any

from pytest_hermetic._guard.dead import DeadProbes
from pytest_hermetic._guard.interpreter import INTERPRETER
from pytest_hermetic._probe import spelling
from pytest_hermetic._probe.rows import (
    CallProbe,
    LibraryProbes,
    Probe,
    ResultProbe,
    packages_of,
    rows_of,
)

_BY_POSITION = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD


def faults(probes: Iterable[Probe]) -> list[str]:
    """Describe each dead probe. Install them first: their guard names any missing target."""
    found: list[str] = []
    dead = DeadProbes(found.append)
    rows = list(_rows(probes, dead, found, lazy=False))
    dead.search()
    for row in rows:
        found += _too_few_parameters(row)
    return found


def _rows(
    probes: Iterable[Probe], dead: DeadProbes, found: list[str], *, lazy: bool
) -> Iterator[CallProbe | ResultProbe]:
    for probe in [each for each in probes if dead.admits(each, lazy=lazy)]:
        if isinstance(probe, LibraryProbes):
            try:
                rows = rows_of(probe)
            except Exception as error:
                if not _lacks_its_library(probe, error):
                    found.append(f"The probes in {probe.source} cannot be loaded: {error}.")
            else:
                yield from _rows(rows, dead, found, lazy=True)
        elif isinstance(probe, CallProbe | ResultProbe):
            # Whole libraries are left to the test's module: some change the process as they load.
            if not lazy:
                _load(probe.target.partition(":")[0])
            yield probe


def _lacks_its_library(library: LibraryProbes, error: Exception) -> bool:
    missing = (error.name or "") if isinstance(error, ImportError) else ""
    source = library.source.partition(":")[0]
    if not missing or f"{source}.".startswith(f"{missing}."):
        return False
    return not all(package in sys.modules for package in packages_of(library))


def _load(module: str) -> None:
    """Import the module, or else the one that was probably meant, for the search to compare."""
    if module in sys.modules or _imports(module):
        return
    package = module.partition(".")[0]
    if package not in sys.modules and package not in sys.stdlib_module_names:
        import pkgutil

        installed = {each.name for each in pkgutil.iter_modules()} | sys.stdlib_module_names
        for right in spelling.meant(package, installed):
            _imports(right + module.removeprefix(package))


def _imports(module: str) -> bool:
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        import_module(module)
        return True
    return False


def _too_few_parameters(probe: CallProbe | ResultProbe) -> Iterator[str]:
    is_call = isinstance(probe, CallProbe)
    reader: Any = probe[1]
    original = INTERPRETER.patches.original(probe.target, None if is_call else reader)
    if original is None:
        return
    try:
        theirs = inspect.signature(original, follow_wrapped=False)
        ours = inspect.signature(reader)
    except (TypeError, ValueError):
        return  # many a C function has no signature, so only a call can tell
    required = [each for each in theirs.parameters.values() if each.default is each.empty]
    args = [None] * (sum(each.kind in _BY_POSITION for each in required) + (not is_call))
    keywords = {each.name: None for each in required if each.kind is each.KEYWORD_ONLY}
    try:
        ours.bind_partial(*args, **keywords)
    except TypeError:
        yield (
            f"The probe on {probe.target} sees nothing: its `{probe._fields[1]}` takes {ours}, "
            f"and the target {theirs}."
        )
