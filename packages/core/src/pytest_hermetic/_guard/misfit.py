"""A call whose arguments a probe's `read` cannot take."""

from collections.abc import Callable
from sys import exception

from pytest_hermetic._guard.test import Enforced, GuardedTest
from pytest_hermetic._model.text import displayed
from pytest_hermetic._probe.receiver import Done
from pytest_hermetic._probe.rows import Reader


def on_misfit(
    test: GuardedTest,
    enforced: Enforced,
    read: Reader,
    error: TypeError,
    notify: Callable[[str], None],
) -> Done | None:
    """Name the probe, unless the target goes on to reject the arguments too."""
    keys = [key for key, rows in test.probes.copy().items() if (enforced, read) in rows]
    text = (
        f"The {enforced.rule.name} blocker's probe on {' or '.join(keys[:3])}"
        f"{' or another' if keys[3:] else ''} let a call go unjudged, since its `read` cannot "
        f"take the arguments: {displayed(str(error))}."
    )
    if enforced.targets.isdisjoint(keys):  # an audit event, whose arguments are always right
        notify(text)
        return None
    handled = error.__context__  # what the caller was handling, if anything

    def ended() -> None:
        if exception() is handled or not isinstance(exception(), TypeError):
            notify(text)

    return ended
