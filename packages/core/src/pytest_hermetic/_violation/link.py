"""What a test and its child processes say to each other.

The first line of the link is for the first stage, and the second for the guard in the child.
Children append notices, as text; findings, as objects; and violations, each with its error's
message.
"""

import json
import sys
from typing import Any

from _pytest_hermetic_child.link import LinkFile
from pytest_hermetic._model.text import displayed
from pytest_hermetic._violation.violation import Violation

_MOST_TOLD = 1000


class _Real:
    """Where `mock.patch` doesn't reach."""

    dumps, loads = json.JSONEncoder(default=str).encode, json.JSONDecoder().decode


class Link(LinkFile):
    def open_with(self, *messages: object) -> None:
        self.create(*map(_Real.dumps, messages))

    def send(self, message: object) -> None:
        self.append(_Real.dumps(message))

    def tell(self, violation: Violation, count: int, error: str = "") -> None:
        """Each is sent at once: the child may be killed, or end without running any clean-up."""
        if count <= _MOST_TOLD:
            detail = self.from_here(violation["examples"][-1])
            self.send(({**violation, "detail": detail, "examples": [detail]}, error))

    def from_here(self, text: str) -> str:
        """Add which child this is."""
        find = getattr(sys.modules.get("multiprocessing.process"), "parent_process", None)
        if find is not None and find() is not None:
            name = sys.modules["multiprocessing.process"].current_process().name
            return f"{text}, in the child process {displayed(str(name))}"
        script = getattr(sys, "argv", None) or [""]  # Its arguments may hold a password.
        return f"{text}, in the child process `{displayed(f'python {script[0]}'.strip())}`"

    def messages(self) -> list[Any]:
        """Return those that are new."""
        return [_read(line) for line in self.new_lines()]


def _read(line: str) -> object:
    try:
        return _Real.loads(line)
    except ValueError:
        return "A child process's report is lost: it was cut short."
