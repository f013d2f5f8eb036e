"""What a test and its child processes say to each other.

The first line of the link is for the first stage, and the second for the guard in the child.
Children append notices, as text, and violations, each with its error's message.
"""

import json
from typing import Any

from _pytest_hermetic_child.link import LinkFile


class _Real:
    """Where `mock.patch` doesn't reach."""

    dumps, loads = json.JSONEncoder(default=str).encode, json.JSONDecoder().decode


class Link(LinkFile):
    def open_with(self, *messages: object) -> None:
        self.create(*map(_Real.dumps, messages))

    def send(self, message: object) -> None:
        self.append(_Real.dumps(message))

    def messages(self) -> list[Any]:
        """Return those that are new."""
        return [_read(line) for line in self.new_lines()]


def _read(line: str) -> object:
    try:
        return _Real.loads(line)
    except ValueError:
        return "A child process's report is lost: it was cut short."
