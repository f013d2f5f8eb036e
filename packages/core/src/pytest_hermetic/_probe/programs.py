"""The probes that see a program start, for any blocker that has a rule about that.

Python has a dozen ways to start one, each with its own arguments. These probes turn them all into a
`ProgramStart`, so that a blocker needs only one function to read it.
"""

import os
from collections.abc import Callable

from _pytest_hermetic_child.starts import ProgramStart as ProgramStart
from pytest_hermetic._action import Action
from pytest_hermetic._probe.rows import AuditProbe, CallProbe, Reader

_EVENTS = ("subprocess.Popen", "os.system", "os.exec", "os.posix_spawn", "os.spawn")
_TARGETS = (
    # The wrapper makes one violation of Popen's event and that of the posix_spawn within it.
    "subprocess:Popen._execute_child",
    "gevent.subprocess:Popen._execute_child",
    "uvloop:Loop.subprocess_exec",
    "uvloop:Loop.subprocess_shell",
    # On Unix, os.spawnv forks before any audit event is raised.
    *([] if os.name == "nt" else ["os:_spawnvef"]),
)


def program_probes(read: Callable[[ProgramStart], Action | None]) -> list[AuditProbe | CallProbe]:
    """Return probes that give `read` each start of a program, however it is made."""

    def reader(way: str) -> Reader:
        return lambda *args, **kwargs: read(ProgramStart(way, args, kwargs))

    return [
        *(CallProbe(target, reader(target)) for target in _TARGETS),
        *(AuditProbe(event, reader(event)) for event in _EVENTS),
    ]
