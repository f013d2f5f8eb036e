"""The package's two rules: its fixtures are not for small tests, and no sized test may leak."""

import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, ClassVar

from pytest_hermetic import (
    Action,
    AuditProbe,
    Blocker,
    HermeticityViolationError,
    ResultProbe,
    TestSize,
)
from pytest_hermetic_workers._checks import setters
from pytest_hermetic_workers._checks.leaks import LEAK_CHECKS, NEW_APP, EnvironmentLeak, Leak

_REFUSALS = "pytest_hermetic_workers._fastapi.refusals"


class FixtureUse(Action):
    def __init__(self, fixture: str) -> None:
        self.fixture = fixture

    def __str__(self) -> str:
        return f"use the {self.fixture} fixture, which is for medium tests"


class WorkerIsolationViolationError(HermeticityViolationError):
    kind = "state shared with other tests"
    documentation = "pytest --hermetic-explain leaks"

    def remedies_for(self, action: Action) -> Sequence[str]:
        if isinstance(action, EnvironmentLeak):
            return ("Change the variable with monkeypatch.setenv or delenv, which undo it.",)
        if isinstance(action, Leak):
            return ("Set the override with the override_dependency fixture, which undoes it.",)
        return ()


def _note_solved(solved: object, *_: object, **given: Any) -> None:
    overrides = getattr(given.get("dependency_overrides_provider"), "dependency_overrides", None)
    if refusals := sys.modules.get(_REFUSALS) or (overrides and import_module(_REFUSALS)):
        refusals.note_solved(solved, given["request"], given["dependant"], overrides)


def _note_exception(_: object, error: object, *__: object, **___: object) -> None:
    if refusals := sys.modules.get(_REFUSALS):
        refusals.note_exception(getattr(error, "status_code", None))


class _Settings:
    """Only a run that has settings loads their class."""

    def __get__(self, *_: object) -> Any:
        return import_module("pytest_hermetic_workers._settings").WorkersSettings


class WorkersBlocker(Blocker):
    name = "workers"
    error = WorkerIsolationViolationError
    Settings: ClassVar[Any] = _Settings()
    probes = (
        AuditProbe("pytest_hermetic_workers.fixture", FixtureUse),
        NEW_APP,
        *setters.PROBES,
        ResultProbe("fastapi.dependencies.utils:solve_dependencies", _note_solved, optional=True),
        ResultProbe("starlette.exceptions:HTTPException.__init__", _note_exception, optional=True),
    )
    leak_checks = LEAK_CHECKS
    guarded_sizes = tuple(TestSize)

    def __init__(self, **settings: Any) -> None:
        """The table is for the fixtures, and for the check at each connection."""
        self.warnings = []

    def allows(self, action: Action, size: TestSize) -> bool:
        return isinstance(action, FixtureUse) and size is not TestSize.SMALL
