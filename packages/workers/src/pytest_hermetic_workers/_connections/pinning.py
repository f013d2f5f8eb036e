"""Keeps variables such as DATABASE_URL on the worker's databases.

`load_dotenv(override=True)`, pytest-env or a line in conftest.py would point them back at the
developer's own. So `os.environ` gets a subclass whose `__setitem__` passes over such a change.
"""

import os
import re
import sys
from collections.abc import Callable, Collection, Mapping
from types import FrameType
from typing import Any

from pytest_hermetic_workers._worker.policy import LOADERS


class Pin:
    def __init__(
        self,
        values: Mapping[str, str],
        former: Collection[str | None] = (),
        tried: Callable[[str, str, str], object] = lambda name, value, loader: None,
    ) -> None:
        """`tried` is told of each change that is not made. It may alter `values`."""
        self._values = values
        self._former = former
        self._tried = tried
        self._environ = os.environ
        self._before: Any = type(os.environ)
        self.against_all = False
        """While False, a test may set any URL but the developer's. A loader never may."""

    def hold(self) -> None:
        # An xdist worker starts as a child, pinned to its controller's URLs. These replace those.
        unpinned = getattr(self._before, "unpinned", self._before)

        def set_item(environ: Any, name: str, value: str) -> None:
            unpinned.__setitem__(environ, name, self._choose(name, value))

        members = {"__setitem__": set_item, "unpinned": unpinned}
        self._environ.__class__ = type(unpinned.__name__, (unpinned,), members)

    def release(self) -> None:
        self._environ.__class__ = self._before

    def _choose(self, name: str, value: str) -> str:
        kept = self._values.get(name)
        if kept is None or not isinstance(value, str) or _database(value) == _database(kept):
            return value
        loader = _loader()
        if loader or self.against_all or value in self._former:
            self._tried(name, value, loader)
            return self._values[name]
        return value


def _database(url: str) -> tuple[str, list[str]]:
    place, _, query = url.split("://", 1)[-1].partition("?")
    return place.rpartition("@")[2], re.findall(r"\b(?:db|dbname)=[^&]*", query)


def _loader() -> str:
    """Return the outermost of the loaders that are setting a variable."""
    frame: FrameType | None = sys._getframe(3)
    found = ""
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        package = module.partition(".")[0]
        if package in LOADERS:
            found = package
        elif module not in ("collections.abc", "os", __name__):
            break
        frame = frame.f_back
    return found
