"""What all the guards in one Python process share: the patches, the audit hook, the running tests.

A process can have several guards, as when a test runs pytest, or activates a blocker of its own.
But an audit hook can never be removed, so they cannot each have one. There is a single hook, and it
must find whichever tests are running. That is the reason for the plugin's one global.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from _pytest_hermetic_child.frames import innermost_import
from _pytest_hermetic_child.real import Real
from pytest_hermetic._blame.handlers import handler_patches
from pytest_hermetic._blame.handoffs import handoffs
from pytest_hermetic._guard.running import Running
from pytest_hermetic._probe import wrappers
from pytest_hermetic._probe.imports import ImportWatcher
from pytest_hermetic._probe.patches import Patch, Patches
from pytest_hermetic._probe.rows import CallProbe, Probe, ResultProbe

__tracebackhide__ = True

# Time spent in these does not count against a test's limit.
_UNTIMED = (
    "pdb:Pdb.interaction",
    "pudb.debugger:Debugger.interaction",
    # These scan every loaded module, or all of Unicode, for whichever test comes first.
    "pyfakefs.fake_filesystem_unittest:Patcher.setUp",
    "freezegun.api:_freeze_time.start",
    "hypothesis.internal.charmap:charmap",
    "hypothesis.internal.charmap:intervals_from_codec",
    "hypothesis.internal.conjecture.providers:_get_local_constants",
)


class Interpreter:
    def __init__(self) -> None:
        self.running = Running()
        self.imports = ImportWatcher(self.running.stop_timing)
        self.patches = Patches(self.imports)
        self._has_audit_hook = False
        Real.at_fork(before=self.running.before_fork, after_in_child=self.running.after_fork)

    def add_audit_hook(self) -> None:
        if not self._has_audit_hook:
            self._has_audit_hook = True
            wrappers.add_audit_hook(self.running)

    def own_patches(self) -> Iterator[Patch]:
        """Yield the patches that follow a test's work into threads, and that stop its clock."""
        yield from handoffs(self.running.blame)
        yield from handler_patches(self.running.blame, innermost_import)
        for target in _UNTIMED:
            yield Patch(target, self._untimed, optional=True, purpose="timer")

    def patches_for(
        self, probes: Iterable[Probe], notify: Callable[[str], None]
    ) -> Iterator[Patch]:
        for probe in probes:
            if isinstance(probe, CallProbe):
                details = self.running, probe.target, probe.inspects_caller
                wrap = functools.partial(wrappers.probed, *details)
                yield Patch(probe.target, wrap, probe.optional)
            elif isinstance(probe, ResultProbe):
                wrap = functools.partial(wrappers.noted, notify, probe.target, probe.note)
                yield Patch(probe.target, wrap, probe.optional, probe.note)

    def _untimed(self, original: wrappers.Function) -> wrappers.Function:
        @functools.wraps(original)
        def untimed(*args: Any, **kwargs: Any) -> Any:
            resume = self.running.stop_timing()
            try:
                return original(*args, **kwargs)
            finally:
                if resume is not None:
                    resume()

        return untimed


INTERPRETER = Interpreter()
