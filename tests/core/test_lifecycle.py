import icontract
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_hermetic import Action, Blocker, BlockerState, FakeBlocker, FakeTimer, WallTimer
from support.properties import quick

pytestmark = pytest.mark.medium


class Fake(FakeBlocker, Blocker):
    name = "any"


# For each step, the state that it needs and the state that it leaves.
STEPS = {
    "activate": (False, True),
    "deactivate": (True, False),
    "check": (True, True),
    "reset": (None, False),
}
ARGUMENTS = {"activate": ("small", "strict"), "check": (Action(),)}


@quick
@given(st.lists(st.sampled_from(list(STEPS))))
def test_a_step_works_just_when_the_state_allows_it(steps):
    fake, active = Fake(), False
    for step in steps:
        needs, leaves = STEPS[step]
        if needs in (None, active):
            getattr(fake, step)(*ARGUMENTS.get(step, ()))
            active = leaves
        else:
            with pytest.raises(icontract.ViolationError):
                getattr(fake, step)(*ARGUMENTS.get(step, ()))
        assert fake.state is (BlockerState.ACTIVE if active else BlockerState.INACTIVE)


@pytest.mark.small
def test_a_timer_adds_up_its_spans():
    timer = FakeTimer()
    for seconds in (1, 2):
        timer.start()
        timer.advance(seconds)
        timer.stop()
        timer.advance(100)
    assert timer.duration() == 3
    timer.reset()
    assert timer.duration() == 0


@pytest.mark.small
def test_a_timer_cannot_start_twice_or_stop_twice():
    timer = WallTimer()
    with pytest.raises(RuntimeError, match="not running"):
        timer.stop()
    timer.start()
    with pytest.raises(RuntimeError, match="already running"):
        timer.start()
