"""Tests that any blocker must pass, for the authors of blockers to run on their own.

A blocker with a dead probe, or one that leaves a patch behind, would still look fine in a normal
run.
"""

import contextlib
import pickle
import sys
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any, ClassVar

import icontract
import pytest

from pytest_hermetic._action import Action
from pytest_hermetic._guard.blocker import Blocker
from pytest_hermetic._guard.inspection import faults
from pytest_hermetic._model.sizes import BlockerState, EnforcementMode, TestSize
from pytest_hermetic._probe.rows import Probe
from pytest_hermetic._pytest.sizes.bases import MediumTest
from pytest_hermetic._rule.errors import HermeticityViolationError

__all__ = ["BlockerConformance"]

_NODEID = "test_conformance.py::test_it"


class BlockerConformance(MediumTest):
    """What every blocker must do. Subclass it in a test module, as `TestSomething`.

    Set `blocker`, and write `violate`.
    """

    blocker: ClassVar[type[Blocker]]
    """The class under test."""

    _added_probes: Sequence[Probe] = ()

    @pytest.fixture(autouse=True)
    def _find_added_probes(self, pytestconfig: pytest.Config) -> None:
        answers: list[Any] = getattr(pytestconfig.hook, "pytest_hermetic_probes", list)()
        self._added_probes = [row for each in answers for row in each.get(self.blocker.name, ())]

    def violate(self) -> None:
        """Do one harmless thing that the blocker forbids a small test."""
        raise NotImplementedError(f"{type(self).__name__} must define violate()")

    def test_goes_from_inactive_to_active_and_back(self) -> None:
        blocker = self.blocker()
        states = [blocker.state]
        for _ in range(2):
            blocker.activate(TestSize.SMALL, EnforcementMode.STRICT)
            states.append(blocker.state)
            blocker.deactivate()
            states.append(blocker.state)
        assert states == [*[BlockerState.INACTIVE, BlockerState.ACTIVE] * 2, BlockerState.INACTIVE]

    def test_steps_out_of_order_break_a_contract(self) -> None:
        with pytest.raises(icontract.ViolationError):
            self.blocker().deactivate()
        with pytest.raises(icontract.ViolationError):
            self.blocker().check(Action())
        with self._active(EnforcementMode.OFF) as blocker, pytest.raises(icontract.ViolationError):
            blocker.activate(TestSize.SMALL, EnforcementMode.OFF)

    def test_strict_mode_raises_an_error_that_says_how_to_mend_it(self) -> None:
        with self._active(EnforcementMode.STRICT), pytest.raises(self.blocker.error) as caught:
            self.violate()
        error = caught.value
        assert isinstance(error, HermeticityViolationError)
        assert not isinstance(error, OSError), "clients would retry it"
        assert (error.test_size, error.test_nodeid) == (TestSize.SMALL, _NODEID)
        assert error.remediation, "the error offers no remedy"
        assert " object at 0x" not in str(error), "the action needs a __str__"
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))

    def test_warn_mode_reports_and_lets_the_action_through(self) -> None:
        with self._active(EnforcementMode.WARN) as blocker:
            self.violate()
        assert blocker.warnings, "no probe saw the action"
        assert all(_NODEID in warning for warning in blocker.warnings), blocker.warnings

    def test_off_mode_patches_nothing_and_reports_nothing(self) -> None:
        before = _functions()
        with self._active(EnforcementMode.OFF) as blocker:
            changed = _changed_since(before)
            self.violate()
        assert not changed, changed
        assert not blocker.warnings, blocker.warnings

    def test_a_swallowed_error_stays_on_the_record(self) -> None:
        with self._active(EnforcementMode.STRICT) as blocker:
            with contextlib.suppress(BaseException):
                self.violate()
            guard = blocker._guard
        assert guard is not None and guard.test is not None, (  # noqa: PT018
            "the blocker has no probes"
        )
        violations, failure = guard.test.record.take()
        assert isinstance(failure, self.blocker.error), failure
        assert {violation["resource"] for violation in violations} == {blocker.name}

    def test_every_probe_finds_its_target(self) -> None:
        with self._active(EnforcementMode.WARN) as blocker:
            guard = blocker._guard
            assert guard is not None, "the blocker has no probes"
            guard.install(self._added_probes)
            with guard.unjudged():
                found = faults([*blocker.probes, *self._added_probes])
            self.violate()
        notices = list(dict.fromkeys([*found, *guard.notices]))
        assert not notices, "\n".join(notices)

    @pytest.mark.parametrize("ending", ["deactivate", "reset"])
    def test_nothing_is_left_patched(self, ending: str) -> None:
        self.violate()  # it may import modules
        before = _functions()
        with self._active(EnforcementMode.STRICT) as blocker:
            getattr(blocker, ending)()
            self.violate()
        changed = _changed_since(before)
        assert not changed, changed

    @contextlib.contextmanager
    def _active(self, mode: EnforcementMode) -> Iterator[Blocker]:
        blocker = self.blocker()
        blocker.activate(TestSize.SMALL, mode, _NODEID)
        try:
            yield blocker
        finally:
            if blocker.state is BlockerState.ACTIVE:
                blocker.deactivate()


def _functions() -> dict[str, object]:
    """Every callable of every loaded module, and of the classes in them."""
    found: dict[str, object] = {}
    for name, module in sys.modules.copy().items():
        if type(module) is ModuleType:
            for key, value in vars(module).copy().items():
                found[f"{name}.{key}"] = value
                if issubclass(type(value), type):
                    found |= {f"{name}.{key}.{k}": v for k, v in vars(value).copy().items()}
    return {name: value for name, value in found.items() if callable(value)}


def _changed_since(before: dict[str, object]) -> list[str]:
    now = _functions()
    return [name for name, value in before.items() if now.get(name, value) is not value]
