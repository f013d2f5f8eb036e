"""Which running tests own the code that is executing."""

import contextvars
import sys
import threading
import weakref
from _thread import get_ident
from typing import Any, NamedTuple


class Claim:
    """A running test's hold on its own thread, and on the work that it hands to others."""

    def __init__(self) -> None:
        self.thread = get_ident()
        self.charging = False
        """Whether the test's own thread is in the test's code, and not in pytest's."""


class Ticket(NamedTuple):
    """What work takes along to another thread."""

    claims: tuple[Claim, ...] = ()
    cover: Any = None
    """For each claim, the violation, already recorded, that the work is a part of."""


NOBODY = Ticket()
STAMP = "_hermetic_ticket"

carried: contextvars.ContextVar[Ticket | None] = contextvars.ContextVar("hermetic", default=None)
task_claims: weakref.WeakKeyDictionary[Any, tuple[Claim, ...]] = weakref.WeakKeyDictionary()

running: list[Claim] = []
"""Innermost first. There is more than one when a test runs pytest, or a blocker of its own."""


def enter(claim: Claim) -> None:
    running.insert(0, claim)
    if task_claims and (task := _current_task()) is not None:
        task_claims.pop(task, None)


def leave(claim: Claim) -> None:
    if claim in running:
        running.remove(claim)
    if claim.charging or running:
        charge(claim, False)


def charge(claim: Claim, charging: bool) -> None:
    """Start or stop charging the claim's thread, and the contexts that are copied from it."""
    claim.charging = charging
    if len(running) == 1 and running[0] is claim:
        carried.set(Ticket((claim,)) if charging else None)
    else:
        carried.set(current() if running else None)


def current() -> Ticket:
    """Return the claims on the calling code, and the violation that covers it."""
    if not running:
        return NOBODY
    ticket: Ticket = carried.get() or vars(threading.current_thread()).get(STAMP, NOBODY)
    thread = get_ident()
    claims = []
    for claim in running:
        if claim.thread != thread:
            if claim in ticket.claims:
                claims.append(claim)
        elif claim.charging and not (task_claims and _in_foreign_task(claim)):
            claims.append(claim)
    return Ticket(tuple(claims), ticket.cover)


def _in_foreign_task(claim: Claim) -> bool:
    """A shared event loop also runs the tasks of wider fixtures and of earlier tests."""
    task = _current_task()
    return task is not None and claim not in task_claims.get(task, (claim,))


def _current_task() -> object:
    asyncio = sys.modules.get("asyncio")
    loop = asyncio._get_running_loop() if hasattr(asyncio, "current_task") else None  # type: ignore[union-attr]
    return asyncio.current_task(loop) if asyncio and loop else None
