"""The private names of pytest and CPython that are read, and the search for any that has gone.

A name that a probe stands on is not here: the probe gives its own notice.
"""

import sys
from collections.abc import Iterator
from operator import attrgetter

import pytest

FOR_GUARDING = {
    "importlib._bootstrap._module_locks": "imports count against time limits",
    "_pytest.runner.runtestprotocol": "a test may be blamed for what its plugins do",
    "fixture._finalizers": "the teardown of wider fixtures is not guarded",
    "config._inicfg or config.inicfg": "ini keys are not read",
    **dict.fromkeys(
        (
            "_frozen_importlib.BuiltinImporter",
            "_frozen_importlib_external.PathFinder",
            "_signal.valid_signals",
            "sys._current_frames",
        ),
        "child processes are not guarded",
    ),
}
FOR_CONFIRMING = (
    "session._setupstate.stack",
    "session._setupstate.teardown_exact",
    "test._fixtureinfo.name2fixturedefs",
    "test._request._fixture_defs",
    "test._obj",
    "fixture._finalizers",
    "config._tmp_path_factory._given_basetemp",
    "atexit._clear",
    "atexit._run_exitfuncs",
    "weakref.finalize._registry",
    "subprocess._args_from_interpreter_flags",
)


def notices(session: pytest.Session) -> Iterator[str]:
    for names, consequence in FOR_GUARDING.items():
        if all(_is_gone(name, session) for name in names.split(" or ")):
            yield f"This version of pytest or Python has no {names}, so {consequence}."


def gone_for_confirming(session: pytest.Session) -> list[str]:
    return [name for name in FOR_CONFIRMING if _is_gone(name, session)]


def _is_gone(name: str, session: pytest.Session) -> bool:
    """A name is there if the run has no object to look for it on."""
    first, _, rest = name.partition(".")
    owner: object = {"session": session, "config": session.config}.get(first)
    if first in ("test", "fixture"):
        functions = (item for item in session.items if isinstance(item, pytest.Function))
        owners = (each for each in functions if getattr(each, "_request", True))  # yet to run
        owner = next(owners if first == "test" else _fixtures_of(session), None)
    elif owner is None:
        owner = sys.modules.get(first, object() if first.startswith("_") else None)
    if owner is None or (
        "tmp_path" in rest and not session.config.pluginmanager.has_plugin("tmpdir")
    ):
        return False
    try:
        attrgetter(rest)(owner)
    except AttributeError:
        return True
    return False


def _fixtures_of(session: pytest.Session) -> Iterator[object]:
    for item in session.items:
        for some in getattr(getattr(item, "_fixtureinfo", None), "name2fixturedefs", {}).values():
            yield from some
