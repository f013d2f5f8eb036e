"""The package's two rules: its fixtures are not for small tests, and no sized test may leak.

A test leaks if it leaves `os.environ`, or a FastAPI app's overrides, changed. The core finds that
by comparing snapshots. But a library may set a variable for itself, which the test cannot help. So
each change to the environment is traced, as it happens, to whoever wanted it.

Every guarded run loads this module. What only a leak needs is in `_leaks`.
"""

import os
import sys
import weakref
from collections.abc import Mapping, Sequence
from importlib import import_module
from types import FrameType
from typing import Any, ClassVar

from pytest_hermetic import (
    Action,
    AuditProbe,
    Blocker,
    HermeticityViolationError,
    LeakCheck,
    ResultProbe,
    TestSize,
    lazy_exports,
)

ENVIRON: Any = os.environ
OS_NAMES = vars(os)
"""It shows what `os.environ` is now, even under pyfakefs. A test may replace that object."""
ENVIRON_ITSELF = object()
"""In a snapshot, the key of the object that `os.environ` names."""

_CURRENT_TEST = ENVIRON.encodekey("PYTEST_CURRENT_TEST")  # pytest sets it for each phase.
_KEY_TYPE = type(_CURRENT_TEST)
# These only run a hook, an event loop or a job. Their callers have not asked for anything.
_RUNNERS = ("pluggy._callers", "asyncio.events", "pytest_hermetic._blame.handoffs")
_TOOLS = ("_pytest", "pytest_hermetic", "pytest_hermetic_workers", "pytest_mock", "mock")
_SHORTEST_VALUE = 4  # A shorter one, such as "1", may equal an argument by chance.
_REFUSALS = "pytest_hermetic_workers._fastapi.refusals"

set_by_a_library: set[str] = set()
"""The variables that a library was the last to change, for its own ends."""
_asked_for: dict[str, str | None] = {}
"""The value that the user's code last wanted for each variable."""
_apps: "list[weakref.ref[Any]]" = []
_late = lazy_exports("pytest_hermetic_workers", {"_leaks": "leak_at"})


class FixtureUse(Action):
    def __init__(self, fixture: str) -> None:
        self.fixture = fixture

    def __str__(self) -> str:
        return f"use the {self.fixture} fixture, which is for medium tests"


class WorkerIsolationViolationError(HermeticityViolationError):
    kind = "state shared with other tests"
    documentation = "pytest --hermetic-explain leaks"

    def remedies_for(self, action: Action) -> Sequence[str]:
        return getattr(action, "remedies", ())


def _snapshot() -> Mapping[Any, object]:
    """Its keys are the encoded variables, `ENVIRON_ITSELF`, and pairs of app and dependency."""
    # Copying the encoded variables is some fifty times as fast as decoding each of them.
    state: dict[object, object] = ENVIRON._data.copy()
    state.pop(_CURRENT_TEST, None)
    state[ENVIRON_ITSELF] = OS_NAMES["environ"]
    for app in tuple(_apps):
        state[app, None] = True  # This says that the app exists.
        for dependency, override in tuple(getattr(app(), "dependency_overrides", {}).items()):
            state[app, dependency] = override
    return state


def _note_change(_: object, key: str | bytes, given: str | bytes | None = None) -> None:
    if type(key) is _KEY_TYPE and key == _CURRENT_TEST:
        return
    name = key if isinstance(key, str) else ENVIRON.decodekey(key)
    value = ENVIRON.decodevalue(given) if isinstance(given, bytes) else given
    if not _is_a_librarys_own(name, value):
        _asked_for[name] = value
    if _asked_for.get(name, "\0") == value:  # This includes a library that puts a value back.
        set_by_a_library.discard(name)
    else:
        set_by_a_library.add(name)


def _is_a_librarys_own(name: str, value: str | None) -> bool:
    """Walk out to the user's code, and see whether it called a library, and what for."""
    frame: FrameType | None = sys._getframe(2)
    library_call = None
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        if module in _RUNNERS:
            break
        package = module.partition(".")[0]
        file = frame.f_code.co_filename
        if package not in _TOOLS:
            if "site-packages" in file or "dist-packages" in file:
                library_call = frame
            elif package not in sys.stdlib_module_names:
                return library_call is not None and not _asks_for(library_call, name, value)
        frame = frame.f_back
    return library_call is not None


def _asks_for(call: FrameType, name: str, value: str | None) -> bool:
    """Whether the function has "env" in its name, or was passed the variable's name or value."""
    code = call.f_code
    words = f"{call.f_globals.get('__name__')}.{code.co_qualname}".lower().replace("_", ".")
    if any(word.endswith("env") or word.startswith("env") for word in words.split(".")):
        return True
    starred = (code.co_flags & 0b1100).bit_count()  # the flags for *args and **kwargs
    count = code.co_argcount + code.co_kwonlyargcount + starred
    arguments = [call.f_locals.get(each) for each in code.co_varnames[:count]]
    for argument in tuple(arguments):
        if type(argument) in (dict, list, tuple):
            arguments += argument or ()
    wanted = {name, value} if len(value or "") >= _SHORTEST_VALUE else {name}
    return any(type(each) is str and each in wanted for each in arguments)


def _note_reload(_: object) -> None:
    """A reload brings in what compiled code has set, such as readline's `LINES`."""
    set_by_a_library.update(ENVIRON.keys() - _asked_for.keys())


def _note_app(_: object, app: object, *__: object, **___: object) -> None:
    _apps.append(weakref.ref(app, _apps.remove))


def _note_solved(solved: object, *_: object, **given: Any) -> None:
    overrides = getattr(given.get("dependency_overrides_provider"), "dependency_overrides", None)
    refusals = sys.modules.get(_REFUSALS) or (overrides and import_module(_REFUSALS))
    if refusals:
        refusals.note_solved(solved, given["request"], given["dependant"], overrides)


def _note_exception(_: object, error: object, *__: object, **___: object) -> None:
    if _REFUSALS in sys.modules:
        sys.modules[_REFUSALS].note_exception(getattr(error, "status_code", None))


class _LazySettings:
    """Only a run that has settings loads their class."""

    def __get__(self, *_: object) -> Any:
        return import_module("pytest_hermetic_workers._settings").WorkersSettings


class WorkersBlocker(Blocker):
    name = "workers"
    error = WorkerIsolationViolationError
    Settings: ClassVar[Any] = _LazySettings()
    probes = (
        AuditProbe("pytest_hermetic_workers.fixture", FixtureUse),
        ResultProbe("fastapi.applications:FastAPI.__init__", _note_app),
        ResultProbe("os:putenv", _note_change),
        ResultProbe("os:unsetenv", _note_change),
        ResultProbe("os:reload_environ", _note_reload, optional=True),
        ResultProbe("fastapi.dependencies.utils:solve_dependencies", _note_solved, optional=True),
        ResultProbe("starlette.exceptions:HTTPException.__init__", _note_exception, optional=True),
    )
    leak_checks = (LeakCheck(_snapshot, lambda key, earlier: _late("leak_at")(key, earlier)),)
    guarded_sizes = tuple(TestSize)

    def __init__(self, **settings: Any) -> None:
        """The blocker ignores the settings. They are for the fixtures and the servers."""
        self.warnings = []

    def allows(self, action: Action, size: TestSize) -> bool:
        return isinstance(action, FixtureUse) and size is not TestSize.SMALL
