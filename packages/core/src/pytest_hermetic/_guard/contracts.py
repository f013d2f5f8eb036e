"""The conditions that each change of a test's state must meet.

They turn a step out of order, such as activating a blocker twice, into a clear error. icontract is
slow to load, so a pytest run checks them only under `HERMETIC_CONTRACTS=1`.
"""

import icontract

from pytest_hermetic._model.states import INACTIVE, TRANSITIONS, Event, State

_PHASES = ("setup", "call", "teardown")


def _goes_forward(state: State, result: State) -> bool:
    return INACTIVE in (state, result) or _PHASES.index(state.phase) <= _PHASES.index(result.phase)


# The preconditions are checked from the bottom up. enabled=True keeps them under `python -O`.
@icontract.ensure(_goes_forward, "a test never goes back to an earlier phase", enabled=True)
@icontract.ensure(
    lambda event, result: (result is INACTIVE) == (event == "finish"),
    "a test is INACTIVE just when it has finished",
    enabled=True,
)
@icontract.ensure(
    lambda event, result: not result.charged or event in (result.entered_by, "check"),
    "a test is charged only once its code has been entered",
    enabled=True,
)
@icontract.require(
    lambda state, event: event in TRANSITIONS[state], "the event is out of order", enabled=True
)
@icontract.require(
    lambda state, event: event != "check" or state is not INACTIVE,
    "must be ACTIVE to check",
    enabled=True,
)
@icontract.require(
    lambda state, event: event != "finish" or state is not INACTIVE,
    "must be ACTIVE to deactivate",
    enabled=True,
)
@icontract.require(
    lambda state, event: event != "start" or state is INACTIVE,
    "must be INACTIVE to activate",
    enabled=True,
)
def checked(state: State, event: Event) -> State:
    return TRANSITIONS[state][event]
