"""What a test tried to do, and where in the code it did so.

A probe turns a call such as `open("rates.json")` into an action, such as "read rates.json". The
rule, the error and the reports then deal with the action, and never with the call.
"""

import sys
from collections.abc import Callable, Hashable
from typing import ClassVar, NamedTuple, Self

_NO_LIBRARY = sys.stdlib_module_names | {"", "_pytest", "pluggy", "pytest_asyncio", "anyio"}


class Origin(NamedTuple):
    """The code behind an action."""

    callers: tuple[str, ...] = ()
    """Library functions between the action and the user's code, innermost first.

    Each is written `module:qualified_name`.
    """
    test_file: str = ""
    """The absolute path of the running test's file, if it has one."""
    library_folders: tuple[str, ...] = ()
    """The folders of installed code, each with a separator at the end."""

    @property
    def library(self) -> str:
        """The third-party package that the user's code called, if any."""
        packages = (caller.partition(":")[0].partition(".")[0] for caller in reversed(self.callers))
        return next((each for each in packages if each not in _NO_LIBRARY), "")

    def passes_through(self, module: str) -> bool:
        """Whether one of the callers is in this module, or below it."""
        return any(caller.startswith((f"{module}:", f"{module}.")) for caller in self.callers)


class Action:
    """One thing that a test tried to do. A blocker defines its own kinds.

    `str(action)` finishes the sentence "a small test tried to ...".
    """

    attempted: ClassVar[bool] = True
    """False for something found afterwards: its text finishes "a small test ..."."""

    starts_process: ClassVar[bool] = False
    """If True, what the process goes on to do is reported only where it needs a bigger size."""

    ongoing: bool = False
    """True for the use of something opened earlier, such as a send on a connected socket.

    It is not reported on top of the violation for opening it.
    """

    server: str = ""
    """The URL or `host=... port=...` string of the server that it involves, if any.

    Other blockers read it to work out which size the test needs.
    """

    repeat_key: Hashable = None
    """Set it to speed up a loop. A test's actions from one line share a verdict if it is equal."""

    project_advice: str = ""
    """What the project should do about such actions, if resizing a test is not enough.

    `--hermetic-suggest` shows it. If such an action fills a cache, warming that is not advised.
    """

    came_from: Origin = Origin()
    """Where it came from. The guard sets it before it makes the error, for `remedies_for`."""

    def postpone(self, decide: Callable[[], None]) -> Callable[[], None] | None:
        """Put off the verdict on a `CallProbe`'s action that may yet come to nothing.

        Call `decide` if it proves real: in strict mode, that raises. Return what to call when the
        probed call ends, or None to be judged at once.
        """
        return None

    def refined(self, origin: Origin) -> Self:
        """Return the action as it should be reported, now that its callers are known."""
        return self

    def abort(self) -> None:
        """Undo or release what the action holds. Called when strict mode refuses it."""
