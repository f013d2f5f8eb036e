"""The hooks through which a package or a conftest.py extends the plugin."""

from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pluggy
import pytest

if TYPE_CHECKING:
    from pytest_hermetic._action import Action
    from pytest_hermetic._guard.blocker import Blocker
    from pytest_hermetic._model.sizes import TestSize
    from pytest_hermetic._model.timing import TestTimer
    from pytest_hermetic._probe.rows import Probe
    from pytest_hermetic._rule.errors import HermeticityViolationError
    from pytest_hermetic._settings.options import Option

hookspec = pluggy.HookspecMarker("pytest")


@hookspec
def pytest_hermetic_blockers() -> "Iterable[type[Blocker]]":
    """Return blocker classes. In off mode this is not called, so import them inside it."""
    raise NotImplementedError


@hookspec
def pytest_hermetic_probes() -> "Mapping[str, Iterable[Probe]]":
    """Return more probes for installed blockers, by their names: rows for one more library."""
    raise NotImplementedError


@hookspec
def pytest_hermetic_options() -> "Iterable[Option]":
    """Return ini keys and flags for a blocker's settings. Not for conftest.py files."""
    raise NotImplementedError


@hookspec
def pytest_hermetic_remedies(error: "HermeticityViolationError") -> Iterable[str] | None:
    """Return more ways to mend a violation, such as the project's own fakes."""


@hookspec
def pytest_hermetic_witness(blocker: "Blocker", verdict: str) -> "Iterable[Action | str]":
    """Report a blocker's actions that were seen from outside the process, where no probe can look.

    It is called each time that the blame moves, from one test to another or to the run itself.
    `verdict` says what to do with a forbidden action from now on: allow, report or block. Return
    the actions seen since the last call, and any notices. The blocker must have a
    `destination_outside_tests`.
    """
    raise NotImplementedError


@hookspec(firstresult=True)
def pytest_hermetic_timer() -> "TestTimer | None":
    """Return the timer that holds tests to their limits. The default is a `WallTimer`."""


@hookspec
def pytest_hermetic_report_sections(config: pytest.Config) -> Mapping[str, object] | None:
    """Return top-level keys to add to the JSON report. Under xdist, the controller is asked."""


@hookspec(firstresult=True)
def pytest_hermetic_report_page(config: pytest.Config, report: Mapping[str, Any]) -> str | None:
    """Take the JSON report as plain data, and return the page that `--hermetic-html` writes."""


@hookspec
def pytest_hermetic_suggestions(
    config: pytest.Config, sizes: "Mapping[str, TestSize]", unconfirmed: Collection[str]
) -> pytest.ExitCode | None:
    """Take the size that each test needs, by node id, when a run that suggests sizes has ended.

    It is called after `pytest_unconfigure`, so print from it, and not from
    `pytest_terminal_summary`. It is not called after Ctrl-C, `pytest.exit` or an internal error.
    A test that skipped has the size that it needed until then. One that is `unconfirmed` from a
    cold start has none. Under xdist, the controller is told.

    Return `pytest.ExitCode.TESTS_FAILED` to fail the run.
    """
