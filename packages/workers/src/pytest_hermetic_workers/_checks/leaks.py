"""Changes to the environment, and to FastAPI's overrides, that outlive a test."""

import os
import weakref
from collections.abc import Hashable, Mapping, MutableMapping
from typing import Any

from pytest_hermetic import Action, LeakCheck, ResultProbe
from pytest_hermetic_workers._checks.setters import CURRENT_TEST, by_a_library

_ENVIRON = os.environ

_apps: list["weakref.ref[Any]"] = []


class _Os:
    names = vars(os)


class Leak(Action):
    """It holds the old value to put it back, and never shows it."""

    attempted = False
    cure: str

    def __init__(
        self, label: str, state: MutableMapping[Any, Any], key: object, old: list[object]
    ) -> None:
        self._label, self._state, self._key, self._old = label, state, key, old
        self._change = "removed" if key not in state else "changed" if old else "set"

    def abort(self) -> None:
        if self._old:
            self._state[self._key] = self._old[0]
        else:
            self._state.pop(self._key, None)

    def __str__(self) -> str:
        return f"left {self._label} {self._change}; use {self.cure}"


class EnvironmentLeak(Leak):
    cure = "monkeypatch.setenv or delenv"


class OverrideLeak(Leak):
    cure = "the override_dependency fixture"


def _snapshot() -> Mapping[Any, object]:
    """Its keys are the encoded variables, `_Os` for `os.environ` itself, and pairs for the apps."""
    # Copying the encoded variables is some fifty times as fast as decoding each of them.
    state: dict[object, object] = _ENVIRON._data.copy()  # type: ignore[attr-defined]
    state.pop(CURRENT_TEST, None)
    state[_Os] = _Os.names["environ"]
    if _apps:
        state |= _overrides()
    return state


def _leaked(key: Any, earlier: Mapping[Hashable, Any]) -> Leak | None:
    if key is _Os:
        return _replacement(earlier[key])
    return (_leaked_override if isinstance(key, tuple) else _leaked_variable)(key, earlier)


def _leaked_variable(key: Any, earlier: Mapping[Hashable, Any]) -> Leak | None:
    name = _ENVIRON.decodekey(key)
    if name in by_a_library:
        return None
    old: list[object] = [_ENVIRON.decodevalue(earlier[key])] if key in earlier else []
    return EnvironmentLeak(f"os.environ[{name!r}]", _ENVIRON, name, old)


def _replacement(original: Mapping[str, str]) -> Leak | None:
    """A copy that is put in its place is no leak by itself."""
    now, old = (
        {name: value for name, value in each.items() if name != "PYTEST_CURRENT_TEST"}
        for each in (_Os.names["environ"], original)
    )
    return None if now == old else EnvironmentLeak("os.environ", _Os.names, "environ", [original])


def _note_app(_: object, app: object, *__: object, **___: object) -> None:
    _apps.append(weakref.ref(app, _apps.remove))


def _overrides() -> Mapping[Any, object]:
    """An entry for each app, and one for each of its overrides."""
    state: dict[object, object] = {}
    for reference in tuple(_apps):
        state[reference, None] = True
        for dependency, override in tuple(getattr(reference(), "dependency_overrides", {}).items()):
            state[reference, dependency] = override
    return state


def _leaked_override(key: Any, earlier: Mapping[Hashable, Any]) -> Leak | None:
    reference, dependency = key
    if (app := reference()) is None or (reference, None) not in earlier:
        return None  # the test made this app for itself
    name = getattr(dependency, "__name__", type(dependency).__name__)
    old = [earlier[key]] if key in earlier else []
    return OverrideLeak(f"dependency_overrides[{name}]", app.dependency_overrides, dependency, old)


NEW_APP = ResultProbe("fastapi.applications:FastAPI.__init__", _note_app)
LEAK_CHECKS = (LeakCheck(_snapshot, _leaked),)
