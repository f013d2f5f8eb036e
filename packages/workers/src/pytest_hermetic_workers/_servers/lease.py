"""A lease is a worker's part of a server: a schema, a Redis database or an OpenFGA store."""

from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from types import ModuleType
from typing import Any, Protocol

from pytest_hermetic_workers._errors import ResourceError

Warn = Callable[[str], None]

TIMEOUT = 5
"""Seconds that a server gets to accept a connection."""


class Lease(Protocol):
    held: Any
    """The name or number of that part."""

    def open(self) -> None:
        """Take it, and reclaim what dead workers left on the server."""

    def prepare(self) -> str:
        """Make it empty, or take another, and return what the test is given."""

    def clean(self) -> None:
        """Remove what the test left."""

    def close(self) -> None:
        """Give it back."""


def import_driver(*names: str, extra: str) -> ModuleType:
    """Import the first of these that is installed."""
    for name in names:
        with suppress(ImportError):
            return import_module(name)
    raise ResourceError(
        f"no client is installed. Install {' or '.join(names)}; "
        f"the `{extra}` extra of pytest-hermetic-workers brings one."
    )
