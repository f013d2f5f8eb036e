"""Saying where an action comes from when no test is charged for it.

A finding such as "connect to telemetry.example.com" is of little use alone. So the call stack is
read to tell what the run was doing: an import, a fixture, a hook, or a background thread.
"""

import sys
from _thread import get_ident
from sys import _getframe
from types import FrameType

from _pytest_hermetic_child.frames import IMPORT_SYSTEM, RUNNER
from pytest_hermetic._blame.libraries import Libraries
from pytest_hermetic._blame.stack import HOOKS_THAT_RUN_THE_TEST, Place, is_ours

_FIXTURE_METHODS = ("FixtureDef.execute", "FixtureDef.finish")


class OutsideSource:
    """The innermost import, fixture or hook on the calling thread's stack, or else the thread."""

    def __init__(self, libraries: Libraries) -> None:
        self.text = ""
        """For example "the import of litellm"."""
        self.is_import = False
        self.is_in_test = False
        """Whether it is the running test's body, or one of its function-scoped fixtures."""
        self.is_set_up = False
        """Whether it is an import, a hook or a wider fixture, on which tests may stand."""
        self.is_the_plugins = False
        """Whether the plugin made the call for itself, as when a hook of ours resets a database."""
        frames = self._frames_within()
        self.place = _place(frames, libraries)

    def _frames_within(self) -> list[FrameType]:
        frames: list[FrameType] = []
        was_ours = False
        frame: FrameType | None = _getframe()
        while frame is not None and not self._is_source(frame, frames):
            module = _module_of(frame)
            if not is_ours(module):
                frames.append(frame)
            self.is_the_plugins |= was_ours and module.partition(".")[0] == "pluggy"
            was_ours = is_ours(module)
            frame = frame.f_back
        self.is_the_plugins |= was_ours
        self.is_set_up = bool(self.text) and not self.is_in_test
        self.text = self.text or _thread()
        return frames

    def _is_source(self, frame: FrameType, within: list[FrameType]) -> bool:
        module = _module_of(frame)
        if module in IMPORT_SYSTEM:
            bodies = [_module_of(each) for each in within if each.f_code.co_name == "<module>"]
            self.text = f"the import of {bodies[-1]}" if bodies else "an import"
            self.is_import = True
        elif module == "_pytest.fixtures" and frame.f_code.co_qualname in _FIXTURE_METHODS:
            fixture = frame.f_locals["self"]
            self.text = f"the fixture {fixture.argname}"
            self.is_in_test = fixture.scope == "function"
        elif module.partition(".")[0] == "pluggy" and within:
            hook = within[-1].f_code.co_name
            if hook == "pytest_fixture_setup" or not hook.startswith("pytest_"):
                return False  # A frame further out says more.
            # A plugin such as flaky has a hook of its own that calls pytest's runner.
            self.is_in_test = hook in HOOKS_THAT_RUN_THE_TEST or RUNNER in map(_module_of, within)
            self.text = "background work" if self.is_in_test else f"the hook {hook}"
        return bool(self.text)


def _module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _thread() -> str:
    """Nothing of pytest's is on the stack, so this is another thread or the end of the process."""
    threads = getattr(sys.modules.get("threading"), "_active", {})
    if get_ident() not in threads:
        return "a thread that Python did not start"
    name = threads[get_ident()].name
    return "a callback or an exit handler" if name == "MainThread" else f"the thread {name}"


def _place(frames: list[FrameType], libraries: Libraries) -> Place:
    callers: tuple[str, ...] = ()
    for frame in frames:
        code = frame.f_code
        if libraries.is_users(code.co_filename):
            return callers, code.co_filename, frame.f_lineno, code.co_name
        # Sentry and OpenTelemetry wrap every thread, and would be taken for the owner of each.
        if not _module_of(frame).endswith(".threading"):
            callers += (f"{_module_of(frame)}:{code.co_qualname}",)
    return callers, "", 0, ""
