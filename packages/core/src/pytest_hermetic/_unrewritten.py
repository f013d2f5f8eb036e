"""Loading the plugin's own modules without pytest's assertion rewriting.

pytest rewrites every module of a plugin's distribution. That slows each import, and where it
can't cache the result, as in a read-only image, it parses them all again on every run. In the
midst of a test, its hook and others would also call what the test has mocked.
"""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        is_ours = name.startswith("pytest_hermetic") and "._" in name
        return PathFinder.find_spec(name, path) if is_ours else None


@contextlib.contextmanager
def unrewritten() -> Iterator[None]:
    # A new list, since another thread's import would skip a finder if one left the old list.
    before, sys.meta_path = sys.meta_path, [finder := _Finder(), *sys.meta_path]
    try:
        yield
    finally:
        others = [each for each in sys.meta_path if each is not finder]
        sys.meta_path = before if others == before else others
