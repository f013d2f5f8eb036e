"""Finding the installed packages, and asking them for their blockers.

The core knows no resource by name. Each package, ours or a third party's, has an entry point in the
group `pytest_hermetic`. A package that is broken, or that was built for another version, stops the
run: going on without it would let its violations pass.
"""

import os
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pytest

from pytest_hermetic._model.version import VERSION
from pytest_hermetic._pytest import Plugin
from pytest_hermetic._settings.entries import hint
from pytest_hermetic._settings.options import SIZE_TABLES

# The standard module is quicker than its backport, since pytest has loaded it already.
if sys.version_info >= (3, 12):
    from importlib import metadata
else:
    import importlib_metadata as metadata

if TYPE_CHECKING:
    from pytest_hermetic._guard.blocker import Blocker

GROUP = "pytest_hermetic"
CORE = "pytest-hermetic"
RIVAL_PLUGIN = "test_categories"
_RESERVED_NAMES = ("enforcement", "guard", "pyramid", "size", "time", "time_limits", *SIZE_TABLES)


class _OneBlocker(Plugin):
    """The plugin for an entry point that names a blocker's class, and not a module.

    It imports the class only when it is asked for blockers, which a run in off mode never does.
    """

    def __init__(self, entry_point: metadata.EntryPoint) -> None:
        self._entry_point = entry_point

    def pytest_hermetic_blockers(self) -> object:
        found = self._entry_point.load()
        if hasattr(found, "pytest_hermetic_blockers"):  # It is a plugin, in spite of its name.
            return found.pytest_hermetic_blockers()
        return found


class Packages:
    """The packages in the entry point group. Each is registered as an ordinary pytest plugin."""

    def __init__(self, manager: pytest.PytestPluginManager) -> None:
        self._manager = manager
        self._entry_points: dict[str, metadata.EntryPoint] = {}
        self._asked: set[str] = set()
        self._asked_for_probes: set[str] = set()
        self._providers: dict[str, str] = {}
        self._built_in: set[str] = set()
        self.blockers: dict[str, type[Blocker]] = {}
        self.with_blockers: list[str] = []
        self.has_rival = False
        for entry_point in sorted(_entry_points(), key=lambda each: each.name):
            if entry_point.group == GROUP:
                self._register(entry_point)
            elif (entry_point.group, entry_point.name) == ("pytest11", RIVAL_PLUGIN):
                self.has_rival = not manager.is_blocked(RIVAL_PLUGIN)

    def import_names(self) -> list[str]:
        modules = (entry_point.module for entry_point in self._entry_points.values())
        return ["pytest_hermetic", *(module.partition(".")[0] for module in modules)]

    def has(self, name: str) -> bool:
        return f"hermetic_{name}" in self._entry_points

    def new_blockers(self) -> "list[type[Blocker]]":
        """Return the blockers of the plugins and conftest.py files loaded since the last call."""
        new = []
        for hook in self._manager.hook.pytest_hermetic_blockers.get_hookimpls():
            if hook.plugin_name in self._asked:
                continue
            self._asked.add(hook.plugin_name)
            try:
                classes = _blocker_classes(hook.function())
            except Exception as error:
                raise self._broken(hook.plugin_name, error) from None
            for cls in classes:
                if cls.name not in self.blockers:
                    self.blockers[cls.name] = cls
                    self._providers[cls.name] = hook.plugin_name
                    new.append(cls)
                elif self.blockers[cls.name] is not cls:
                    first = self.provider_of(cls.name)
                    second = self._describe(hook.plugin_name)
                    raise _clash(cls.name, first, second)
        return new

    def new_probes(self) -> Iterator[tuple[str, list[Any]]]:
        """Yield the extra probes of the plugins and conftest.py files new since the last call."""
        from pytest_hermetic._probe.rows import Probe

        for hook in self._manager.hook.pytest_hermetic_probes.get_hookimpls():
            if hook.plugin_name in self._asked_for_probes:
                continue
            self._asked_for_probes.add(hook.plugin_name)
            try:
                answer: Any = hook.function()
                tables = [(name, list(rows)) for name, rows in answer.items()]
                for name, rows in tables:
                    if name not in self.blockers:
                        raise ValueError(
                            f"no blocker is named {name!r}. {hint(name, self.blockers)}"
                        )
                    wrong = [row for row in rows if not isinstance(row, Probe)]
                    if wrong:
                        raise TypeError(f"{wrong[0]!r} is not a probe")
            except Exception as error:
                raise pytest.UsageError(
                    f"pytest_hermetic_probes of {self._describe(hook.plugin_name)}: "
                    f"{type(error).__name__}: {str(error).rstrip('.')}."
                ) from None
            yield from tables

    def is_installed(self, blocker_name: str) -> bool:
        """Whether a package provides it, and not a conftest.py."""
        return self._providers[blocker_name] in self._entry_points

    def is_built_in(self, blocker_name: str) -> bool:
        return self._providers[blocker_name] in self._built_in

    def provider_of(self, blocker_name: str) -> str:
        return self._describe(self._providers[blocker_name])

    def _register(self, entry_point: metadata.EntryPoint) -> None:
        name = f"hermetic_{entry_point.name}"
        if self._manager.is_blocked(name):
            return
        first = self._entry_points.get(name)
        if first is not None:
            if first.dist and entry_point.dist and first.dist.name == entry_point.dist.name:
                return  # another copy, later on the path
            raise _clash(entry_point.name, self._describe(name), _distribution(entry_point))
        self._entry_points[name] = entry_point
        if _is_built_in(entry_point):
            self._built_in.add(name)
        else:
            _check_version(entry_point)
        try:
            is_blocker = entry_point.value.endswith("Blocker")
            plugin = _OneBlocker(entry_point) if is_blocker else entry_point.load()
            # A package needs no blocker, but one without any hook is surely a mistake.
            if not any(attribute.startswith("pytest_") for attribute in dir(plugin)):
                raise TypeError(f"{entry_point.value} has no pytest_hermetic_blockers hook")
            if hasattr(plugin, "pytest_hermetic_blockers"):
                self.with_blockers.append(entry_point.name)
            if not self._manager.is_registered(plugin):
                self._manager.register(plugin, name)
        except Exception as error:
            raise self._broken(name, error) from None

    def _describe(self, plugin_name: str) -> str:
        entry_point = self._entry_points.get(plugin_name)
        return plugin_name if entry_point is None else _distribution(entry_point)

    def _broken(self, plugin_name: str, error: Exception) -> pytest.UsageError:
        is_package = plugin_name in self._entry_points
        way_out = f" Uninstall it, or pass -p no:{plugin_name}." if is_package else ""
        return pytest.UsageError(
            f"pytest-hermetic cannot load the blockers of {self._describe(plugin_name)}: "
            f"{type(error).__name__}: {error}.{way_out}"
        )


def _blocker_classes(answer: Any) -> "list[type[Blocker]]":
    """Check what a `pytest_hermetic_blockers` hook has returned."""
    from pytest_hermetic._guard.blocker import Blocker

    classes: list[Any] = [answer] if isinstance(answer, type) else list(answer or ())
    for cls in classes:
        if not (isinstance(cls, type) and issubclass(cls, Blocker)):
            raise TypeError(f"{cls!r} is not a subclass of Blocker")
        if not (cls.name.isidentifier() and cls.name.islower()):
            raise ValueError(f"the name {cls.name!r} is not a lower-case identifier")
        if cls.name in _RESERVED_NAMES:
            raise ValueError(f"the name {cls.name!r} is taken by the core")
    return classes


def extras() -> list[str]:
    """Return each NAME for which `pytest-hermetic[NAME]` installs a package of this project."""
    names = set()
    for requirement in metadata.requires(CORE) or ():
        if requirement.startswith(f"{CORE}-"):
            package = requirement.partition("==")[0]  # The core pins each to its own version.
            names.add(package.removeprefix(f"{CORE}-"))
    return sorted(names)


def _entry_points() -> Iterator[metadata.EntryPoint]:
    """Yield the entry points of only those distributions that mention us."""
    # `sys.path` names Python's own zip file, which seldom exists. Searching that would import
    # zipp, which is slow.
    path = [entry for entry in sys.path if os.path.exists(entry or ".")]
    for dist in metadata.distributions(path=path):
        text = dist.read_text("entry_points.txt") or ""
        if f"[{GROUP}]" in text or RIVAL_PLUGIN in text:
            yield from dist.entry_points


def _distribution(entry_point: metadata.EntryPoint) -> str:
    dist = entry_point.dist
    return entry_point.value if dist is None else f"{dist.name} {dist.version}"


def _clash(name: str, first: str, second: str) -> pytest.UsageError:
    return pytest.UsageError(
        f"pytest-hermetic has two blockers named '{name}', from {first} and from {second}. "
        "Remove or rename one."
    )


def _is_built_in(entry_point: metadata.EntryPoint) -> bool:
    """Whether the package belongs to this release. If so, its version and probes need no check."""
    text = (entry_point.dist and entry_point.dist.read_text("METADATA")) or ""
    # Searching the text is much quicker than parsing it.
    is_ours = f"Author: The {CORE} maintainers\n" in text
    return is_ours and f"Requires-Dist: {CORE}=={VERSION}\n" in text


def _check_version(entry_point: metadata.EntryPoint) -> None:
    dist = entry_point.dist
    if dist is None:
        return
    from packaging.requirements import InvalidRequirement, Requirement
    from packaging.utils import canonicalize_name

    for text in dist.requires or ():
        try:
            need = Requirement(text)
        except InvalidRequirement:
            continue
        if (
            canonicalize_name(need.name) == CORE
            and (need.marker is None or need.marker.evaluate({"extra": ""}))
            and not need.specifier.contains(VERSION, prereleases=True)
        ):
            raise pytest.UsageError(
                f"{_distribution(entry_point)} was built for {CORE}{need.specifier}, but {CORE} "
                f"{VERSION} is installed. Install versions that match."
            )
