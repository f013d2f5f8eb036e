"""Telling the user when a private name that the plugin reads has gone from pytest or Python.

Without such a name the guard would see less, and nobody would know. So each run looks for the names
below, and gives a notice for any that it lacks. A probe whose target has gone gives its own notice.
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


def notices(session: pytest.Session) -> Iterator[str]:
    for names, consequence in FOR_GUARDING.items():
        if all(_is_gone(name, session) for name in names.split(" or ")):
            yield f"This version of pytest or Python has no {names}, so {consequence}."


def _is_gone(name: str, session: pytest.Session) -> bool:
    """A name is not missed if the run has no object to look for it on, such as no fixture."""
    first, _, rest = name.partition(".")
    owner: object
    if first == "config":
        owner = session.config
    elif first == "fixture":
        owner = next(_fixtures_of(session), None)
    else:
        owner = sys.modules.get(first, object() if first.startswith("_") else None)
    if owner is None:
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
