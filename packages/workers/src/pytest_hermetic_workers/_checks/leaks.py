"""Changes to the environment, and to FastAPI's overrides, that outlive a test."""

import os
import weakref
from collections.abc import Hashable, Mapping, MutableMapping
from typing import Any

from pytest_hermetic import Action, LeakCheck, ResultProbe
from pytest_hermetic_workers._checks.setters import by_a_library

_ENVIRON, _OS = os.environ, vars(os)

# pytest sets this for each phase.
_CURRENT_TEST = _ENVIRON.encodekey("PYTEST_CURRENT_TEST")

_apps: list["weakref.ref[Any]"] = []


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


def _environment() -> Mapping[Any, object]:
    # Copying the encoded variables is some fifty times as fast as decoding each of them.
    variables: dict[object, object] = _ENVIRON._data.copy()  # type: ignore[attr-defined]
    variables.pop(_CURRENT_TEST, None)
    return variables


def _leaked_variable(key: Any, earlier: Mapping[Hashable, Any]) -> Leak | None:
    name = _ENVIRON.decodekey(key)
    if name in by_a_library:
        return None
    old: list[object] = [_ENVIRON.decodevalue(earlier[key])] if key in earlier else []
    return EnvironmentLeak(f"os.environ[{name!r}]", _ENVIRON, name, old)


def _replacement(key: Any, earlier: Mapping[Hashable, Any]) -> Leak | None:
    """A copy that is put in its place is no leak by itself."""
    now, old = (
        {name: value for name, value in each.items() if name != "PYTEST_CURRENT_TEST"}
        for each in (_OS[key], earlier[key])
    )
    return None if now == old else EnvironmentLeak("os.environ", _OS, key, [earlier[key]])


def _note_app(_: object, app: object, *__: object, **___: object) -> None:
    _apps.append(weakref.ref(app, _apps.remove))


def _overrides() -> Mapping[Any, object]:
    """An entry for each app, and one for each of its overrides."""
    state: dict[object, object] = {}
    for reference in tuple(_apps) if _apps else ():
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
LEAK_CHECKS = (
    LeakCheck(_environment, _leaked_variable),
    LeakCheck(lambda: {"environ": _OS["environ"]}, _replacement),
    LeakCheck(_overrides, _leaked_override),
)
