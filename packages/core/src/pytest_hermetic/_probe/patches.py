"""Putting wrappers in the place of functions, and taking them away again.

A patch names its target as text, such as `time:sleep`. It is applied when that module is imported,
or at once if it has been. Several guards may want the same patch, as when a test runs pytest
itself, so each holds it, and it stays until the last has let go.
"""

import contextlib
import sys
from collections.abc import Callable, Hashable, Iterable
from inspect import getattr_static, unwrap
from types import ClassMethodDescriptorType, MemberDescriptorType, ModuleType
from typing import Any

from _pytest_hermetic_child.disguise import homes
from pytest_hermetic._model.locks import Lock
from pytest_hermetic._probe import attributes
from pytest_hermetic._probe.imports import ImportWatcher
from pytest_hermetic._probe.wrappers import Function

_INHERITED = object()
_NEVER_REBOUND = sys.stdlib_module_names | {"_pytest", "pytest_hermetic"}

Wrap = Callable[[Function], Function]


class Patch:
    def __init__(
        self, target: str, wrap: Wrap, optional: bool = False, purpose: Hashable = None
    ) -> None:
        self.target = target
        self.wrap = wrap
        self.optional = optional
        self.purpose = purpose
        """Patches with the same target and purpose are one patch."""


Holder = Callable[[str, str], None]
"""Whoever holds patches. It is called with the target of any that cannot be made, and why."""
_Key = tuple[str, Hashable]


class _Missing(Exception):
    pass


class _Applied:
    """A patch that somebody holds. It is applied each time that its module is loaded."""

    def __init__(self, patch: Patch, lock: Lock) -> None:
        self.patch = patch
        self._lock = lock
        self.holders: list[Holder] = []
        self.problem = ""
        self.module, _, self.path = patch.target.partition(":")
        self.changes: list[tuple[object, str, object, object]] = []
        """For each attribute that it has set: the owner, the name, the old value and the new."""
        self.original: Function | None = None

    def apply(self, module: ModuleType) -> None:
        try:
            self._apply(module)
        except Exception as error:
            if not (self.patch.optional and isinstance(error, _Missing)):
                self.problem = str(error)
                for holder in self.holders:
                    holder(self.patch.target, self.problem)

    def _apply(self, module: ModuleType) -> None:
        *parents, name = self.path.split(".")
        owner: Any = module
        step = ""
        try:
            for step in parents:
                owner = getattr(owner, step)
            step = name
            found = getattr_static(owner, name) if parents else getattr(owner, name)
        except AttributeError:
            # Python's own message would blame a circular import, since the module is still loading.
            raise _Missing(f"{getattr(owner, '__name__', owner)} has no {step}") from None
        attributes.prepare(owner, name)
        with self._lock.held:
            found = vars(owner).get(name, found)  # Another thread may have wrapped it since.
            if self.holders and not self._is_within(owner, found):
                self._replace(owner, name, found)

    def _is_within(self, owner: object, found: Any) -> bool:
        """Whether `found` is this patch's wrapper, or a later wrapper round that."""
        ours = {id(after) for home, _, _, after in self.changes if home is owner}
        return bool(ours) and id(unwrap(found, stop=lambda each: id(each) in ours)) in ours

    def _replace(self, owner: object, name: str, found: Any) -> None:
        wrapper: object
        if isinstance(found, classmethod | staticmethod):
            wrapper = type(found)(self.patch.wrap(found.__func__))
        elif isinstance(found, ClassMethodDescriptorType):
            wrapper = classmethod(self.patch.wrap(found))
        elif isinstance(found, MemberDescriptorType):
            wrapper = property(self.patch.wrap(found.__get__), found.__set__)
        elif callable(found) and not isinstance(found, type):
            wrapper = self.patch.wrap(found)
        else:
            raise TypeError("it is not a function")
        for home in homes(owner, name, found):
            self.change(home, name, wrapper)
        if vars(owner).get(name) is not wrapper and getattr(owner, name) is not wrapper:
            raise TypeError(f"{getattr(owner, '__name__', 'its owner')} ignores a new {name}")
        self.original = found.__func__ if isinstance(found, classmethod | staticmethod) else found

    def change(self, owner: object, name: str, value: object) -> None:
        before = vars(owner).get(name, _INHERITED)
        attributes.assign(owner, name, value)
        self.changes.append((owner, name, before, value))

    def undo(self) -> None:
        for owner, name, before, after in reversed(self.changes):
            # If somebody has patched over the wrapper, theirs is not ours to remove.
            if vars(owner).get(name) is not after:
                continue
            if before is _INHERITED:
                attributes.remove(owner, name)
            else:
                attributes.assign(owner, name, before)


class Patches:
    """Every patch in the process. One stays in place until its last holder has released it."""

    def __init__(self, imports: ImportWatcher) -> None:
        self._imports = imports
        self._applied: dict[_Key, _Applied] = {}
        self.lock = Lock()
        """Held for any change to what is watched. Nothing is imported under it."""

    def hold(self, patches: Iterable[Patch], holder: Holder) -> None:
        with self.lock.held:
            late = self._add(patches, holder)
        for applied in late:
            self._imports.when_complete(applied.module, applied.apply)
        self._imports.go_first()
        _rebind_aliases(late)

    def _add(self, patches: Iterable[Patch], holder: Holder) -> list[_Applied]:
        """Return the new patches whose modules have been imported already."""
        late: list[_Applied] = []
        for patch in patches:
            key = patch.target, patch.purpose
            applied = self._applied.get(key)
            if applied is None:
                applied = _Applied(patch, self.lock)
                self._applied[key] = applied
                self._imports.subscribe(applied.module, applied.apply)
                if sys.modules.get(applied.module) is not None:
                    late.append(applied)
            if holder not in applied.holders:
                applied.holders.append(holder)
                if applied.problem:
                    holder(patch.target, applied.problem)
        return late

    def original(self, target: str, purpose: Hashable) -> Function | None:
        """What the patch has wrapped, once its module has loaded."""
        applied = self._applied.get((target, purpose))
        return None if applied is None else applied.original

    def release(self, holder: Holder) -> None:
        with self.lock.held:
            for key, applied in reversed(self._applied.copy().items()):
                if holder in applied.holders:
                    applied.holders.remove(holder)
                    if not applied.holders:
                        del self._applied[key]
                        self._imports.unsubscribe(applied.module, applied.apply)
                        applied.undo()


def _rebind_aliases(patches: list[_Applied]) -> None:
    """Also replace the copies that other modules have, after `from time import sleep`."""
    swaps = {
        id(before): (applied, after)
        for applied in patches
        for owner, _, before, after in applied.changes
        if isinstance(owner, ModuleType) and before is not _INHERITED
    }
    if not swaps:
        return
    packages = {applied.module.partition(".")[0] for applied, _ in swaps.values()}
    for name, module in sys.modules.copy().items():
        package = name.partition(".")[0]
        # sys.modules can hold anything, even a dead weak proxy: only the type is safe to look at.
        if type(module) is not ModuleType or (package in _NEVER_REBOUND and name not in packages):
            continue
        with contextlib.suppress(RuntimeError):  # another thread is filling the module
            if swaps.keys().isdisjoint(map(id, vars(module).values())):
                continue
        for alias, value in vars(module).copy().items():
            while id(value) in swaps:
                applied, value = swaps[id(value)]
                applied.change(module, alias, value)
