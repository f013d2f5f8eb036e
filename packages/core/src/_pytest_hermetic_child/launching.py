"""Telling a new process which test it works for.

The path of the test's link goes in an environment variable. The test must not see that, so it is
set only for the moment of the start, and never in `os.environ`. A pool's process is older than the
test and has its environment already. It gets the link with each job instead.
"""

import sys
from _thread import RLock, _local, get_ident

from _pytest_hermetic_child import commands
from _pytest_hermetic_child.frames import innermost_import
from _pytest_hermetic_child.real import Real
from _pytest_hermetic_child.starts import LAUNCHERS, PROCESSES, ProgramStart, with_environment

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from contextlib import AbstractContextManager
    from typing import Any

    Function = Callable[..., Any]
    Args = tuple[Any, ...]
    Keywords = dict[str, Any]
    Variables = dict[str, str | None]

__tracebackhide__ = True

VARIABLE = "PYTEST_HERMETIC_CHILD"
"""It holds, between tabs: the link, the guard's packages, and the arguments of each `intercept`."""

_SITE = f"{Real.folder}{Real.separator}site"
_PYTHONPATH = "PYTHONPATH"
_MARK = "_hermetic_link"


class _Thread(_local):
    variables: "Variables | None" = None
    """The variables for the process that this thread is starting."""


class Interception:
    """The arguments of one call of `intercept`, which children inherit."""

    def __init__(self, packages: str, source: str, argument: str) -> None:
        self.arguments = packages, source, argument
        self.ended_by: int | None = None
        """The thread that has ended it. It still holds for the others."""


class Launcher:
    """Encloses every call that starts a process. One environment needs just one launcher."""

    def __init__(self) -> None:
        self.link = ""
        """In a child: the link of the test that this whole process works for."""
        self.has_pth = True
        self.packages: set[str] = set()
        """The paths of the guard's packages, for a Python that lacks them."""
        self.interceptions: dict[str, Interception] = {}
        """By their source."""
        self.link_of_caller: Callable[[], str] = str
        self.unjudged: Callable[[], AbstractContextManager[object]] = RLock
        """A guard sets these two. A new lock serves as a context that does nothing."""
        self._thread = _Thread()
        self._start_afresh()
        Real.at_fork(after_in_child=self._start_afresh)

    def _start_afresh(self) -> None:
        self._lock = RLock()
        self._under_way: list[Variables] = []

    def call(self, target: str, original: "Function", args: "Args", kwargs: "Keywords") -> "Any":
        if target in LAUNCHERS:
            return self._launch(target, original, args, kwargs)
        link = self._link_now()
        marks = args[0].__dict__
        value = self._value(link, ()) or ""
        if target in PROCESSES:
            # The variable does not reach the child of a fork server that is running already.
            if link:
                marks[_MARK] = _Linked(value)
            try:
                return original(*args, **kwargs)
            finally:
                marks.pop(_MARK, None)
        # A pool's process works for a job's test until another job names another, or none.
        is_of_threads = any(cls.__name__ == "ThreadPool" for cls in type(args[0]).__mro__)
        if (link or _MARK in marks) and not is_of_threads:
            marks[_MARK] = True
            if len(args) > 1:
                args = args[0], _Linked(value, args[1]), *args[2:]
            elif "func" in kwargs:
                kwargs["func"] = _Linked(value, kwargs["func"])
        return original(*args, **kwargs)

    def settle(self) -> None:
        """Set the variable to what a process would need if compiled code started it now."""
        with self._lock:  # In one step: another thread's `os.system` may start at any moment.
            usual = {VARIABLE: self._value(self.link, self._intercepted())}
            _put(usual | self._under_way[-1] if self._under_way else usual)

    def _intercepted(self) -> "list[str]":
        held = (each for each in tuple(self.interceptions.values()) if each.ended_by != get_ident())
        return [argument for each in held for argument in each.arguments]

    def _link_now(self) -> str:
        link = self.link_of_caller()
        if not link and self.link and innermost_import() is None:
            return self.link
        return link

    def _value(self, link: str, interceptions: "Sequence[str]") -> "str | None":
        fields = link, Real.list_separator.join(sorted(self.packages)), *interceptions
        return "\t".join(fields) if link or interceptions else None

    def _launch(self, target: str, original: "Function", args: "Args", kwargs: "Keywords") -> "Any":
        start = ProgramStart(target, args, kwargs)
        given = start.env
        outer = self._thread.variables
        if outer is not None:
            # Before Python 3.13, Popen hands `os.environ` to posix_spawn, and that lacks ours.
            if given is not None and start.method == "os.posix_spawn" and outer[VARIABLE]:
                args, kwargs = with_environment(start, _with(given, outer))
            return original(*args, **kwargs)
        if given is None and target.startswith("uvloop"):
            given = Real.environ  # It starts the process later, when others have had their turn.
        variables = self._variables(start)
        if given is not None and variables[VARIABLE] is not None:
            args, kwargs = with_environment(start, _with(given, variables))
        self._thread.variables = variables
        try:
            if given is not None:
                return original(*args, **kwargs)
            return self._inheriting(start, variables, original, args, kwargs)
        finally:
            self._thread.variables = None

    def _variables(self, start: ProgramStart) -> "Variables":
        command = start.command
        program = start.program
        cwd = start.cwd
        link = self._link_now()
        interceptions = self._intercepted()
        if not (link or interceptions):
            return {VARIABLE: None}
        try:
            words = commands.commands_in(command, program)
            environ = _as_text(start.env)
        except (AttributeError, TypeError):
            return {VARIABLE: None}  # The call is about to refuse its arguments.
        value = self._value("" if commands.shows_the_environment(words) else link, interceptions)
        path = environ.get("PATH", "")
        folder = "." if cwd is None else commands.text_of(cwd)
        has_pth = self.has_pth and not commands.is_renamed(command, program)
        with self.unjudged():
            if not (value and commands.needs_pythonpath(words, has_pth, path, folder)):
                return {VARIABLE: value}
        own = environ.get(_PYTHONPATH)
        if own:
            return {VARIABLE: value, _PYTHONPATH: _SITE + Real.list_separator + own}
        # The slash tells the child that PYTHONPATH was set, and empty.
        return {VARIABLE: value, _PYTHONPATH: _SITE if own is None else f"{_SITE}/"}

    def _inheriting(
        self,
        start: ProgramStart,
        variables: "Variables",
        original: "Function",
        args: "Args",
        kwargs: "Keywords",
    ) -> "Any":
        """Start a process that inherits our environment, with the variables put into it meanwhile.

        They are set by `putenv`, which does not change `os.environ`, so the test sees none of this.
        """
        lock = self._lock
        under_way = self._under_way
        try:
            with lock:
                if start.method == "subprocess.Popen" and any(e != variables for e in under_way):
                    # The environment is an `os.system`'s, which works for another test or none.
                    args, kwargs = with_environment(start, _with(Real.environ, variables))
                    return original(*args, **kwargs)
                if any(_PYTHONPATH in each for each in under_way):
                    variables.setdefault(_PYTHONPATH, Real.environ.get(_PYTHONPATH))
                under_way.append(variables)
                _put(variables)
                if start.method != "os.system":  # That waits for the end of the program.
                    return original(*args, **kwargs)
            return original(*args, **kwargs)
        finally:
            with lock:
                under_way[:] = [each for each in under_way if each is not variables]
                if _PYTHONPATH in variables:
                    _put({_PYTHONPATH: Real.environ.get(_PYTHONPATH)})
                self.settle()


def _put(variables: "Variables") -> None:
    for name, value in variables.items():
        if value is None:
            Real.unset(name)
        else:
            Real.put(name, value)


def _as_text(given: "Any") -> "Any":
    if given is None:
        return Real.environ
    pairs = (each.partition(b"=")[::2] for each in given) if type(given) is list else given.items()
    return {commands.text_of(name): commands.text_of(value) for name, value in pairs}


def _with(given: "Any", variables: "Variables") -> object:
    """`fork_exec` takes a list of `NAME=value`. The others take a mapping."""
    if type(given) is list:
        kept = [each for each in given if commands.text_of(each).partition("=")[0] not in variables]
        return kept + [f"{k}={v}".encode(errors="surrogateescape") for k, v in variables.items()]
    others = {k: v for k, v in given.items() if commands.text_of(k) not in variables}
    return others | {k: v for k, v in variables.items() if v is not None}


class _Linked:
    """A pool's job. As the pool's process unpickles it, that process starts to follow the link."""

    _FOLLOW = (
        "([each for each in __import__('sys').meta_path if type(each).__name__ == 'FirstStage']"
        " or [__import__('_pytest_hermetic_child').first_stage()])[0].follow(value) or job"
    )

    def __init__(self, value: str, job: "Any" = None) -> None:
        self._value = value
        self._job = job

    def __reduce__(self) -> "Args":
        return eval, (self._FOLLOW, {"value": self._value, "job": self._job})

    def __call__(self, /, *args: object, **kwargs: object) -> object:
        return self._job(*args, **kwargs)

    def __repr__(self) -> str:
        return repr(self._job)


def running_stage() -> "Any":
    """Return this process's first stage, if any. It hides its modules, so it cannot be imported."""
    return next((each for each in sys.meta_path if type(each).__name__ == "FirstStage"), None)


LAUNCHER: Launcher = getattr(running_stage(), "launcher", None) or Launcher()
