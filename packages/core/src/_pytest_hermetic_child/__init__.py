"""The code that runs first in each Python process that a test starts.

It watches the child, loads the guard if need be, and passes the test's name on to the child's own
children. Every child pays for it as it starts. So it imports only what is built into Python or
loaded already, and its annotations are quoted. `pytest_hermetic` imports it, and never the reverse.

PYTEST_DONT_REWRITE, because a child that runs pytest may have imported this already.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def start() -> None:
    """Every Python of the environment calls this from 3.15, through pytest_hermetic.start.

    An older one runs the line in pytest_hermetic.pth, which has the same effect.
    """
    if "PYTEST_HERMETIC_CHILD" in os.environ:
        first_stage()
    else:
        del sys.modules[__name__]


def first_stage(*, has_pth: bool = True) -> "Any":
    """Return this process's first stage, which is started if need be."""
    with EagerImports():
        return __import__("_pytest_hermetic_child.stage").stage.start(has_pth=has_pth)


class EagerImports:
    """It suspends `-X lazy_imports=all`.

    The guard's modules leave `sys.modules` once they are loaded. So an import among them that was
    put off until later would find nothing, or a second copy.
    """

    def __enter__(self) -> None:
        self._were_lazy = getattr(sys, "get_lazy_imports", str)() == "all"
        self._set("normal")

    def __exit__(self, *_: object) -> None:
        self._set("all")

    def _set(self, mode: str) -> None:
        if self._were_lazy:
            sys.set_lazy_imports(mode)  # type: ignore[attr-defined,unused-ignore]
