"""The four kinds of probe that a blocker can list in its `probes`.

A probe is only data: it names a call, and a function that reads the call's arguments. The core does
the patching. For example, `CallProbe("time:sleep", read)` has `read(seconds)` called before each
sleep.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from pytest_hermetic._action import Action
from pytest_hermetic._loading import Lazily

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


class LibraryProbes(NamedTuple):
    """Stands for more probes, which cost nothing until somebody imports their library."""

    packages: str
    """The library's import names, separated by spaces."""
    source: str
    """`module:NAME`, for a sequence of probes."""


Probe = AuditProbe | CallProbe | ResultProbe | LibraryProbes


def packages_of(library: LibraryProbes) -> list[str]:
    return library.packages.replace(",", " ").split()


def rows_of(library: LibraryProbes) -> tuple[Any, ...]:
    module, colon, name = library.source.partition(":")
    if not colon:
        raise ValueError("write the source as module:NAME, with a colon after the module")
    return tuple(getattr(Lazily.load(module), name))
