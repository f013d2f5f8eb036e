"""The state machine, driven with real probes against a model that is written out by hand."""

import gc
import os
import sys

import icontract
import pytest
from hypothesis import seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from pytest_hermetic import (
    Action,
    AuditProbe,
    Blocker,
    BlockerState,
    EnforcementMode,
    FakeTimer,
    TestSize,
)
from pytest_hermetic._guard.blocker import checked, join
from pytest_hermetic._guard.guard import Guard
from pytest_hermetic._model.states import INACTIVE, TRANSITIONS, unchecked
from support.runs import ROOT

pytestmark = pytest.mark.medium

CODE = {"enter": "own", "enter_untimed": "untimed", "leave": "pytest's"}


class Pings(Blocker):
    name = "ping"
    probes = (AuditProbe("tests.ping", Action),)


@seed(20240611)
@settings(max_examples=60, stateful_step_count=40, deadline=None, database=None)
class Life(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.blocker, self.timer = Pings(), FakeTimer()
        self.guard = Guard(os.getcwd(), checked)
        self.guard.install(self.blocker.probes)
        join(self.blocker, self.guard, EnforcementMode.WARN)
        self.phase = self.code = None
        self.seconds = 0

    def teardown(self):
        self.guard.close()

    @rule()
    def start(self):
        self.guard.start(TestSize.SMALL, "test_it", self.timer)
        self.phase, self.code, self.seconds = "setup", "pytest's", 0

    @rule()
    def finish(self):
        self.guard.finish()
        self.phase = self.code = None

    @precondition(lambda self: self.guard.test)
    @rule(event=st.sampled_from([*CODE, "call", "tear_down"]))
    def step(self, event):
        if self.phase is None or (self.phase == "teardown" and event not in CODE):
            with pytest.raises(icontract.ViolationError):
                self.guard.test.step(event)
            return
        self.guard.test.step(event)
        self.code = CODE.get(event, "pytest's")
        self.phase = {"call": "call", "tear_down": "teardown"}.get(event, self.phase)

    @rule(seconds=st.integers(1, 9))
    def wait(self, seconds):
        self.timer.advance(seconds)
        self.seconds += seconds * (self.code == "own")

    @precondition(lambda self: self.guard.test)
    @rule()
    def act(self):
        sys.audit("tests.ping")
        found, _ = self.guard.test.record.take()
        charged = self.code in ("own", "untimed")
        assert [(each["phase"], each["count"]) for each in found] == [(self.phase, 1)] * charged

    @invariant()
    def the_blocker_and_the_timer_agree(self):
        assert self.blocker.state is (BlockerState.ACTIVE if self.phase else BlockerState.INACTIVE)
        assert self.timer.duration() == self.seconds


TestLife = Life.TestCase


@pytest.mark.small
def test_users_runs_take_the_same_transitions_and_pass_over_a_wrong_one():
    for state, events in TRANSITIONS.items():
        assert all(checked(state, each) is unchecked(state, each) for each in events)
    assert unchecked(INACTIVE, "enter") is INACTIVE


def test_a_blockers_state_is_true_under_pytest_and_no_test_can_change_it(project):
    project.write(
        "conftest.py",
        """
        from pytest_hermetic import Blocker

        class Mine(Blocker):
            name = "mine"
            def __init__(self):
                super().__init__()
                Mine.it = self

        def pytest_hermetic_blockers(): return [Mine]
        """,
    )
    project.write(
        "test_a.py",
        """
        import pytest
        from conftest import Mine

        @pytest.mark.medium
        def test_sized():
            it = Mine.it
            with pytest.raises(RuntimeError, match="pytest drives"):
                it.deactivate()
            it.reset()
            assert (it.state, it.current_enforcement_mode) == ("active", "strict")
            assert it.current_test_size == "medium"
            assert it.current_test_nodeid == "test_a.py::test_sized"

        def test_unsized(): assert Mine.it.state == "inactive"
        """,
    )
    project.run("--hermetic=strict").assert_outcomes(passed=2)


@pytest.mark.fresh
@pytest.mark.parametrize("switch", ["1", ""])
def test_one_switch_checks_the_contracts_and_settings_need_no_pydantic(
    project, monkeypatch, switch
):
    monkeypatch.setenv("HERMETIC_CONTRACTS", switch)
    project.write("pyproject.toml", (ROOT / "tests" / "released" / "settings.toml").read_text())
    project.write(
        "test_a.py",
        f"""
        import sys, pytest
        @pytest.mark.small
        def test_it():
            assert ("icontract" in sys.modules) == {bool(switch)}
            assert "pydantic" not in sys.modules
        """,
    )
    project.run().assert_outcomes(passed=1)


def test_a_collection_that_interrupts_the_guard_excuses_no_action():
    """From Python 3.12 the collector can run between any two calls."""
    thresholds = gc.get_threshold()
    for allocations in range(40):
        gc.set_threshold(10**9)
        blocker, guard = Pings(), Guard(os.getcwd(), unchecked)
        try:
            guard.install(blocker.probes)
            join(blocker, guard, EnforcementMode.WARN)
            test = guard.start(TestSize.SMALL, "test_it", FakeTimer())
            test.step("enter")
            gc.set_threshold(gc.get_count()[0] + allocations)
            sys.audit("tests.ping")
        finally:
            gc.set_threshold(*thresholds)
            guard.close()
        assert (guard.notices, len(test.record.take()[0])) == ([], 1)
