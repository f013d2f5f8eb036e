"""The life of a guarded test.

All that the guard knows about where a test is lies in one `State`, which changes only by an event,
through `TRANSITIONS`. A pytest run and a blocker that is used on its own send the same events.

Each of pytest's three phases has three states, for the three kinds of code that run in it:

- the plain one: pytest's own code, or a fixture of wider scope. Nothing is charged to the test;
- `_OWN`: the test's own code. Its actions are charged, and its time and leaks are counted;
- `_UNTIMED`: actions are charged, but time and leaks are not: an import, a debugger's prompt, or a
  wider fixture under `guard = "all"`.
"""

from collections.abc import Callable, Mapping
from typing import Literal

from pytest_hermetic._model.sizes import TestSize

Event = Literal["start", "call", "tear_down", "finish", "enter", "enter_untimed", "leave", "check"]


class State:
    """Not an enum, whose members are too slow to read for each call that a probe sees."""

    __slots__ = ("charged", "entered_by", "name", "phase", "timed")

    def __init__(self, name: str, phase: str, entered_by: Event) -> None:
        self.name = name
        self.phase = phase
        self.entered_by = entered_by
        self.charged = entered_by != "leave"
        """Whether what the test's thread does now is the test's doing."""
        self.timed = entered_by == "enter"

    def __repr__(self) -> str:
        return self.name


INACTIVE = State("INACTIVE", "", "leave")
SETUP = State("SETUP", "setup", "leave")
SETUP_OWN = State("SETUP_OWN", "setup", "enter")
SETUP_UNTIMED = State("SETUP_UNTIMED", "setup", "enter_untimed")
CALL = State("CALL", "call", "leave")
CALL_OWN = State("CALL_OWN", "call", "enter")
CALL_UNTIMED = State("CALL_UNTIMED", "call", "enter_untimed")
TEARDOWN = State("TEARDOWN", "teardown", "leave")
TEARDOWN_OWN = State("TEARDOWN_OWN", "teardown", "enter")
TEARDOWN_UNTIMED = State("TEARDOWN_UNTIMED", "teardown", "enter_untimed")

_IN_SETUP: dict[Event, State] = {
    "enter": SETUP_OWN,
    "enter_untimed": SETUP_UNTIMED,
    "leave": SETUP,
    "call": CALL,
    "tear_down": TEARDOWN,  # the set-up failed, or skipped
    "finish": INACTIVE,
}
_IN_CALL: dict[Event, State] = {
    "enter": CALL_OWN,
    "enter_untimed": CALL_UNTIMED,
    "leave": CALL,
    "call": CALL,  # some plugins run the body more than once
    "tear_down": TEARDOWN,
    "finish": INACTIVE,
}
_IN_TEARDOWN: dict[Event, State] = {
    "enter": TEARDOWN_OWN,
    "enter_untimed": TEARDOWN_UNTIMED,
    "leave": TEARDOWN,
    "finish": INACTIVE,
}
TRANSITIONS: Mapping[State, Mapping[Event, State]] = {
    INACTIVE: {"start": SETUP},
    **{
        state: {**events, "check": state}
        for events in (_IN_SETUP, _IN_CALL, _IN_TEARDOWN)
        for state in (events["leave"], events["enter"], events["enter_untimed"])
    },
}

Transition = Callable[[State, Event], State]


def unchecked(state: State, event: Event) -> State:
    """Follow the table. An event out of order is passed over: it must not fail a user's test."""
    return TRANSITIONS[state].get(event, state)


class Life:
    """One test's way through the states."""

    state = INACTIVE

    def __init__(self, size: TestSize, nodeid: str, transition: Transition) -> None:
        self.size = size
        self.nodeid = nodeid
        self._transition = transition

    def step(self, event: Event) -> None:
        self.state = self._transition(self.state, event)
