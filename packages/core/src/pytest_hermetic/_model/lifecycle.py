"""The state machine of a blocker, with its contracts.

It is imported on first use. A pytest run switches one guard for all the blockers, and never pays
for icontract.
"""

from typing import Protocol

import icontract

from pytest_hermetic._model.sizes import BlockerState

ACTIVE, INACTIVE = BlockerState.ACTIVE, BlockerState.INACTIVE


class Stateful(Protocol):
    state: BlockerState


# enabled=True keeps the contracts under `python -O`.


@icontract.require(lambda it: it.state is INACTIVE, "must be INACTIVE to activate", enabled=True)
@icontract.ensure(lambda it: it.state is ACTIVE, enabled=True)
def activate(it: Stateful) -> None:
    it.state = ACTIVE


@icontract.require(lambda it: it.state is ACTIVE, "must be ACTIVE to deactivate", enabled=True)
@icontract.ensure(lambda it: it.state is INACTIVE, enabled=True)
def deactivate(it: Stateful) -> None:
    it.state = INACTIVE


@icontract.require(lambda it: it.state is ACTIVE, "must be ACTIVE to check", enabled=True)
@icontract.ensure(lambda it: it.state is ACTIVE, enabled=True)
def check(it: Stateful) -> None:
    """A check is a step that leaves the state as it is."""
