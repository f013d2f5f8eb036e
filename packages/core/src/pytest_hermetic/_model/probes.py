"""The rows that a blocker is made of."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

from pytest_hermetic._model.action import Action, Origin

Reader = Callable[..., Action | None]


class AuditProbe(NamedTuple):
    """Sees a [Python audit event](https://docs.python.org/3/library/audit_events.html)."""

    event: str
    read: Reader
    """Takes the event's arguments. Returns the action, or None if there is nothing to judge."""


class CallProbe(NamedTuple):
    """Sees the calls of a function or method, before it runs.

    The target's module is patched when somebody imports it, and never imported for the probe.
    What the target does inside is not reported again if the call itself was a violation.
    """

    target: str
    """`module:function` or `module:Class.method`."""
    read: Reader
    """Takes the call's arguments. Returns the action, or None if there is nothing to judge."""
    optional: bool = False
    """Whether some versions or platforms lack the target. If not, its absence earns a notice."""
    inspects_caller: bool = False
    """Whether the target looks at the frame that calls it, which must then look unchanged."""


class ResultProbe(NamedTuple):
    """Takes note of a finished call, in or out of a test, for a later verdict to use."""

    target: str
    note: Callable[..., object]
    """Takes the result, then the call's arguments."""
    optional: bool = False


Probe = AuditProbe | CallProbe | ResultProbe


class Exemption(NamedTuple):
    """A kind of action that is never charged to a test. Every condition given must hold."""

    reason: str
    within: tuple[str, ...] = ()
    """One of these stands between the action and the user's code.

    Each is a module, with its submodules, or `module:` and the start of a qualified name.
    """
    when: Callable[[Any, Origin], bool] | None = None


class LeakCheck(NamedTuple):
    """Finds changes to shared state that outlive the test that made them."""

    snapshot: Callable[[], Mapping[Any, object]]
    """Returns a copy of the state. It runs several times for each test, so keep it quick."""
    leaked: Callable[[Any, Mapping[Hashable, Any]], Action | None]
    """Takes a key that is still changed, and the state as it would be without the test's changes.

    The action's `abort` should put the key back as it was.
    """
