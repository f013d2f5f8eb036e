"""The list of one test's violations, which decides the test's outcome.

The error that strict mode raises is not enough, since the test may swallow it. A loop may repeat a
violation a million times, so repeats from one place share an entry, and the number of places has a
limit.
"""

from _thread import RLock
from collections.abc import Collection, Hashable

from pytest_hermetic._action import Action
from pytest_hermetic._model.sizes import TestSize
from pytest_hermetic._model.text import displayed
from pytest_hermetic._model.timing import WallTimer
from pytest_hermetic._violation.violation import Violation

MOST_PLACES = 20
MOST_EXAMPLES = 3
_READ_FOR_EXAMPLES = 20
_MOST_REMEMBERED = 4096
_RETRIES = 10
_RETRY_SECONDS = 3
_ELSEWHERE = "other places"


class Record:
    _failure: Exception | None = None
    _retrying: WallTimer | None = None
    pending = False
    """Whether there is anything for `take` to hand over."""
    failures: tuple[Exception, ...] = ()
    """The first reason to fail in each phase that had one."""
    spawn: Violation | None = None
    """The latest violation for starting a process."""

    def __init__(self) -> None:
        self.lock = RLock()
        """Any of the test's threads may add to it. No code of a blocker's runs under this."""
        self._fresh: dict[tuple[str, str, bool, str], Violation] = {}
        self.repeats: dict[Hashable, tuple[Violation | None, bool]] = {}
        """For an action at a place: its violation, if any, and whether a repeat is counted."""
        self.taken: list[Violation] = []
        """Everything that `take` has handed over."""

    def add(
        self,
        resource: str,
        action: Action,
        allowed_in: Collection[TestSize],
        *,
        kind: str,
        location: str,
        function: str,
        library: str,
        fixture: str,
        phase: str,
        refused: bool,
    ) -> tuple[Violation, int]:
        """Record a violation, and return its count. Repeats from one place share an entry."""
        detail = str(action)
        within = f"{fixture} {function}"
        # A leak is found afterwards, and has no line of its own. So each gets its own entry.
        key = resource, location, refused, within if action.attempted else detail
        with self.lock:
            if key not in self._fresh and len(self._fresh) >= MOST_PLACES:
                location = _ELSEWHERE
                function = ""
                key = resource, location, refused, ""
            violation = self._fresh.get(key)
            if violation is None:
                violation = Violation(
                    resource=resource,
                    kind=kind,
                    detail=displayed(detail),
                    location=location,
                    function=function,
                    library=library,
                    fixture=fixture,
                    phase=phase,
                    count=0,
                    examples=[],
                    refused=refused,
                    allowed_in=[size.value for size in allowed_in],
                )
                self._fresh[key] = violation
            examples = violation["examples"]
            has_room = len(examples) < MOST_EXAMPLES and violation["count"] < _READ_FOR_EXAMPLES
            if has_room:
                text = displayed(detail)
                if text not in examples:
                    examples.append(text)
            self.narrow(violation, allowed_in, action.project_advice)
            if action.starts_process:
                self.spawn = violation
            return violation, self.count(violation)

    def remember(self, key: Hashable, violation: Violation | None, *, is_counted: bool) -> None:
        """Keep the verdict on an action, so that its repeats need not be judged again."""
        if key is not None and len(self.repeats) < _MOST_REMEMBERED:
            self.repeats[key] = violation, is_counted

    def adopt(self, violation: Violation) -> None:
        """Take in a violation that a child process has recorded."""
        with self.lock:
            location = violation["location"] if len(self._fresh) < MOST_PLACES else _ELSEWHERE
            key = violation["resource"], location, violation["refused"], "child"
            entry = self._fresh.setdefault(key, {**violation, "location": location, "count": 0})
            self.count(entry)
            self.narrow(entry, violation["allowed_in"])  # type: ignore[arg-type]

    def count(self, violation: Violation) -> int:
        """Count one more of it, and return how many that makes."""
        with self.lock:
            violation["count"] += 1
            self.pending = True
            return violation["count"]

    def narrow(
        self, violation: Violation, allowed_in: Collection[TestSize], advice: str = ""
    ) -> None:
        """Allow the violation only in these sizes, since a part or a repeat needed more."""
        with self.lock:
            violation["allowed_in"] = [e for e in violation["allowed_in"] if e in allowed_in]
            if advice:
                violation["project_advice"] = advice

    def so_far(self) -> tuple[Violation, ...]:
        return *self.taken, *self._fresh.values()

    def explaining(self, resource: str, allowed_in: Collection[TestSize]) -> Violation | None:
        """Return an earlier violation of this resource that already needs as big a size."""
        for earlier in self.so_far():
            if earlier["resource"] == resource and set(earlier["allowed_in"]) <= set(allowed_in):
                return earlier
        return None

    def drop_what_a_size_allows(self) -> None:
        """What is left, such as a leak, would be a violation at any size."""
        with self.lock:
            self._fresh = {key: each for key, each in self._fresh.items() if not each["allowed_in"]}

    def is_stuck_on(self, violation: Violation) -> bool:
        """Whether the test has gone on for long retrying this one refused action."""
        if violation["count"] < _RETRIES or len(violation["examples"]) > 1:
            return False
        if self._retrying is None:
            self._retrying = WallTimer()
            self._retrying.start()
        return self._retrying.duration() > _RETRY_SECONDS

    def fail(self, error: Exception) -> None:
        """Remember the first reason to fail, in case the test swallows it."""
        with self.lock:
            if self._failure is None:
                self._failure = error
                self.pending = True
                self.failures += (error,)

    def take(self) -> tuple[list[Violation], Exception | None]:
        """Hand over what has been recorded since the last time."""
        if not self.pending:
            return [], None
        with self.lock:
            fresh = self._fresh
            failure = self._failure
            self._fresh = {}
            self.repeats = {}
            self._failure = None
            self.pending = False
            self.taken += fresh.values()
        return list(fresh.values()), failure
