"""The messages between a test and its child processes, which pass through a file called the link.

The test writes two lines. The first tells a child what to watch for before it loads the guard. The
second has the test's size and the blockers' settings. Children then append what they have to
report: a notice as a string, a finding as an object, and a violation as a pair, with its error's
message.
"""

import json
import sys
from typing import Any

from _pytest_hermetic_child.link import LinkFile
from pytest_hermetic._model.text import displayed
from pytest_hermetic._violation.violation import Violation

_MOST_TOLD = 1000
# Not `json.dumps` and `json.loads`, which a test may have mocked.
_encode = json.JSONEncoder(default=str).encode
_decode = json.JSONDecoder().decode


class Link(LinkFile):
    def open_with(self, *messages: object) -> None:
        self.create(*map(_encode, messages))

    def send(self, message: object) -> None:
        self.append(_encode(message))

    def tell(self, violation: Violation, count: int, error: str = "") -> None:
        """Send a violation at once, since the child may be killed, or end without any clean-up."""
        if count <= _MOST_TOLD:
            detail = self.from_here(violation["examples"][-1])
            self.send(({**violation, "detail": detail, "examples": [detail]}, error))

    def from_here(self, text: str) -> str:
        """Add to the text which child process this is."""
        find = getattr(sys.modules.get("multiprocessing.process"), "parent_process", None)
        if find is not None and find() is not None:
            name = sys.modules["multiprocessing.process"].current_process().name
            return f"{text}, in the child process {displayed(str(name))}"
        script = getattr(sys, "argv", None) or [""]  # Its arguments may hold a password.
        return f"{text}, in the child process `{displayed(f'python {script[0]}'.strip())}`"

    def messages(self) -> list[Any]:
        """Return the messages that have come since the last call."""
        return [_read(line) for line in self.new_lines()]


def _read(line: str) -> object:
    try:
        return _decode(line)
    except ValueError:
        return "A child process's report is lost: it was cut short."
