"""Turns a change that has outlived its test into a violation, which can put the old value back."""

from collections.abc import Hashable, Mapping, MutableMapping
from typing import Any

from pytest_hermetic import Action
from pytest_hermetic_workers._blocker import ENVIRON, ENVIRON_ITSELF, OS_NAMES, set_by_a_library


class Leak(Action):
    attempted = False
    cure: str

    def __init__(
        self, label: str, state: MutableMapping[Any, Any], key: object, old: list[object]
    ) -> None:
        """`old` holds the former value, if there was one. It may be a secret, so is never shown."""
        self._label = label
        self._state = state
        self._key = key
        self._old = old
        self._change = "changed" if old else "set"
        if key not in state:
            self._change = "removed"

    def abort(self) -> None:
        if self._old:
            self._state[self._key] = self._old[0]
        else:
            self._state.pop(self._key, None)

    def __str__(self) -> str:
        return f"left {self._label} {self._change}; use {self.cure}"


class EnvironmentLeak(Leak):
    cure = "monkeypatch.setenv or delenv"
    remedies = ("Change the variable with monkeypatch.setenv or delenv, which undo it.",)


class OverrideLeak(Leak):
    cure = "the override_dependency fixture"
    remedies = ("Set the override with the override_dependency fixture, which undoes it.",)


def leak_at(key: Any, earlier: Mapping[Hashable, Any]) -> Leak | None:
    """`key` has changed since the snapshot `earlier`. Return None if the test is not to blame."""
    if key is ENVIRON_ITSELF:
        if _variables(OS_NAMES["environ"]) == _variables(earlier[key]):
            return None  # The test has only put a copy in its place.
        return EnvironmentLeak("os.environ", OS_NAMES, "environ", [earlier[key]])
    if isinstance(key, tuple):
        return _leaked_override(key, earlier)
    name = ENVIRON.decodekey(key)
    if name in set_by_a_library:
        return None
    old = [ENVIRON.decodevalue(earlier[key])] if key in earlier else []
    return EnvironmentLeak(f"os.environ[{name!r}]", ENVIRON, name, old)


def _variables(environ: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in environ.items() if name != "PYTEST_CURRENT_TEST"}


def _leaked_override(key: Any, earlier: Mapping[Hashable, Any]) -> Leak | None:
    reference, dependency = key
    app = reference()
    if app is None or (reference, None) not in earlier:
        return None  # The test made this app for itself.
    name = getattr(dependency, "__name__", type(dependency).__name__)
    old = [earlier[key]] if key in earlier else []
    return OverrideLeak(f"dependency_overrides[{name}]", app.dependency_overrides, dependency, old)
