"""What a blocker declares about its resource: how to see it used, and who may use it.

A resource package fills in these attributes and methods, in a subclass of `Blocker`. The guard
reads them, and does everything else.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, ClassVar, NamedTuple

from pytest_hermetic._action import Action, Origin
from pytest_hermetic._blame.tools import passes_through
from pytest_hermetic._model.sizes import SIZES, TestSize
from pytest_hermetic._probe.rows import Probe
from pytest_hermetic._rule.errors import HermeticityViolationError
from pytest_hermetic._rule.leaks import LeakCheck


class Exemption(NamedTuple):
    """A kind of action that is never charged to a test. Every condition given must hold."""

    reason: str
    within: tuple[str, ...] = ()
    """One of these stands between the action and the user's code.

    Each is a module, with its submodules, or `module:` and the start of a qualified name.
    """
    when: Callable[[Any, Origin], bool] | None = None


class Rule:
    """The part of a `Blocker` that has no state: its probes, its rule and its error."""

    name: ClassVar[str]
    """The resource's short name. It names the settings table, and appears in reports."""
    error: ClassVar[type[HermeticityViolationError]] = HermeticityViolationError
    """What strict mode raises."""
    probes: ClassVar[Sequence[Probe]] = ()
    """How the blocker sees actions."""
    exemptions: ClassVar[Sequence[Exemption]] = ()
    """What is never charged to a test."""
    leak_checks: ClassVar[Sequence[LeakCheck]] = ()
    """State that a test must leave as it found it."""
    precedence: ClassVar[int] = 0
    """When two blockers probe the same call, the higher one names the violation."""
    Settings: ClassVar[type[Any] | None] = None
    """A dataclass or pydantic model for the blocker's table, with a default for each field."""

    guarded_sizes: Collection[TestSize] = (TestSize.SMALL,)
    """The sizes whose actions are put to `allows`. The other sizes may do anything."""
    guards_unsized_tests: bool = False
    """Whether a test without a size is put to `allows` too, as if it were xlarge."""
    outside_tests: str = "allow"
    """What the run does about an action that no test is charged for: allow, report or block."""
    at_start: Any = None
    """What `look_around` returned. xdist workers and child processes get the run's own."""
    settings: Any
    """An instance of `Settings`."""

    def __init__(self, **settings: Any) -> None:
        if self.Settings is None and settings:
            raise TypeError(f"{type(self).__name__} takes no settings: {', '.join(settings)}")
        self.settings = None if self.Settings is None else self.Settings(**settings)

    def allows(self, action: Any, size: TestSize) -> bool:
        """The rule: may a test of this guarded size do this? By default, never."""
        return False

    def look_around(self, folders: Sequence[str]) -> Any:
        """Return what the rule must know of how things stood as the run began, as JSON data.

        `folders` are the run's own: its root directory, and then any `--basetemp`.
        """
        return None

    def destination_outside_tests(self, action: Any) -> str:
        """Say where an action that no test is charged for goes, or return "" if it is harmless.

        Unless `outside_tests` is "allow", the run lists each destination once.
        """
        return ""

    def implied_by(self, action: Action) -> Iterable[Action]:
        """Return what another blocker's action on a `server` entails for this resource.

        It makes the size that an error offers big enough for both.
        """
        return ()

    def child_filter(self, size: TestSize) -> str | None:
        """Name a module that tells a child process which calls are worth loading the guard for.

        Without one, a child loads the guard at the first call that any probe would see, which is
        slow. The module's `NEEDS_GUARD` maps audit events and call targets to functions. Each takes
        a call's arguments, and says whether the call may break the rule. The module may import only
        what is built into Python.
        """
        return None


def permits(rule: Rule, action: Action, size: TestSize) -> bool:
    return size not in rule.guarded_sizes or rule.allows(action, size)


def sizes_allowing(action: Action, rule: Rule, others: Iterable[Rule]) -> list[TestSize]:
    """Return the sizes at which the action would be no violation.

    An action on a server must suit the other blockers too. A medium test may use a database, but
    not one on another host.
    """
    parts = [(rule, action)]
    for other in others:
        if action.server and other is not rule:
            parts += ((other, part) for part in other.implied_by(action))
    return [size for size in SIZES if all(permits(each, part, size) for each, part in parts)]


def exemptions_along(rule: Rule, callers: tuple[str, ...]) -> list[Exemption]:
    """Return the exemptions that can apply to a call that came through these library functions."""
    rows = rule.exemptions
    return [row for row in rows if not row.within or passes_through(callers, tuple(row.within))]
