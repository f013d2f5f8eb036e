"""Telling a new process, or a pool's old one, which test it works for."""

import functools
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from _pytest_hermetic_child import VARIABLE, wait
from pytest_hermetic._probe.patches import Patch
from pytest_hermetic._probe.wrappers import Function, disguised

__tracebackhide__ = True

PathFor = Callable[[], str | None]
"""Returns the link of the test that the calling code works for, if its children are guarded."""
ValueFor = Callable[[tuple[Any, ...]], str | None]
"""Returns a variable's value for the child that a command starts."""

# Each function, with the places of its command and of its environment among the arguments.
_LAUNCHERS: dict[str, tuple[slice, int | None]] = {
    "subprocess:Popen._execute_child": (slice(1, 2), 7),
    "os:system": (slice(0, 1), None),
    "os:execv": (slice(1, 2), None),
    "os:execve": (slice(1, 2), 2),
    "os:posix_spawn": (slice(1, 2), 2),
    "os:posix_spawnp": (slice(1, 2), 2),
    "uvloop:Loop.subprocess_exec": (slice(2, None), None),
    "uvloop:Loop.subprocess_shell": (slice(2, 3), None),
}
_POOLS = (
    "concurrent.futures.process:ProcessPoolExecutor.submit",
    "joblib.externals.loky.process_executor:ProcessPoolExecutor.submit",
    "loky.process_executor:ProcessPoolExecutor.submit",
    *(
        f"multiprocessing.pool:Pool.{method}"
        for method in ("apply_async", "_map_async", "imap", "imap_unordered")
    ),
)
_SHOW_THE_ENVIRONMENT = {"env", "printenv", "set", "export", "declare"}
_SEPARATORS = str.maketrans("|;&()`\n", ";" * 7, "'\"")

PACKAGES = {"subprocess", "multiprocessing", "uvloop"}
EVENTS = ("os.system", "os.exec", "os.fork")
"""A child must have loaded the guard before it imports those, or raises these."""
COVERED = {*_LAUNCHERS, "os:_spawnvef"}
"""The targets that it cannot reach without doing one of the two."""


class _Real:
    put, unset = os.putenv, os.unsetenv


def patches(path_for: PathFor, run_job: Function) -> Iterator[Patch]:
    def patch(target: str, wrap: Function, *details: object) -> Patch:
        return Patch(target, functools.partial(wrap, *details, path_for), True, "children")

    yield patch("multiprocessing.process:BaseProcess.start", _marks_process)
    yield from passing_on(VARIABLE, lambda given: None if _shows_environment(given) else path_for())
    yield from (patch(target, _marks_job, run_job) for target in _POOLS)


def passing_on(variable: str, value_for: ValueFor) -> Iterator[Patch]:
    """Give each new process a variable, whatever environment it is started with."""
    for target in _LAUNCHERS:
        wrap = functools.partial(_sets_variable, target, variable, value_for)
        yield Patch(target, wrap, True, variable)


def pass_on(value: str | None, variable: str = VARIABLE) -> None:
    """Set what children inherit. `os.environ` is a copy, so the test sees nothing."""
    if value is None:
        _Real.unset(variable)
    else:
        _Real.put(variable, value)


def _sets_variable(target: str, variable: str, value_for: ValueFor, original: Function) -> Function:
    command, place = _LAUNCHERS[target]

    def linked(args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[Any, ...]:
        value = value_for(args[command])
        pass_on(value, variable)
        if value is not None:
            if isinstance(kwargs.get("env"), Mapping):
                kwargs["env"] = {**kwargs["env"], variable: value}
            elif place is not None and len(args) > place and isinstance(args[place], Mapping):
                return (*args[:place], {**args[place], variable: value}, *args[place + 1 :])
        return args

    def call(*args: Any, **kwargs: Any) -> Any:
        return original(*linked(args, kwargs), **kwargs)

    async def call_async(*args: Any, **kwargs: Any) -> Any:
        return await original(*linked(args, kwargs), **kwargs)

    return disguised(target, original, call, call_async)


def _shows_environment(given: tuple[Any, ...]) -> bool:
    """The variable would change the output of `env`, so it gets none unless Python is named too."""
    words = given[0] if given and isinstance(given[0], list | tuple) else given
    line = " ".join(w.decode(errors="replace") if isinstance(w, bytes) else str(w) for w in words)
    if "python" in line:
        return False
    for command in line.translate(_SEPARATORS).split(";"):
        names = [w.rpartition("/")[2] for w in command.split() if w[0] != "-" and "=" not in w]
        if (
            names
            and names[-1] in _SHOW_THE_ENVIRONMENT
            and command.rstrip().endswith((names[-1], "-0", "-p"))
        ):
            return len(names) == 1 or names[0].endswith("sh")
    return False


class _Link:
    """Unpickled in a spawned process, it starts the guard there."""

    def __init__(self, path: str) -> None:
        self._path = path

    def __reduce__(self) -> tuple[Any, ...]:
        return wait, (self._path,)


def _marks_process(path_for: PathFor, original: Function) -> Function:
    @functools.wraps(original)
    def start(self: Any) -> Any:
        # Not by the variable: a fork server would keep it, and serves other tests too.
        pass_on(None)
        if (path := path_for()) is None:
            return original(self)
        vars(self)["_hermetic_link"] = _Link(path)
        try:
            return original(self)
        finally:
            del vars(self)["_hermetic_link"]

    return start


def _marks_job(run_job: Function, path_for: PathFor, original: Function) -> Function:
    @functools.wraps(original)
    def submit(self: Any, /, *args: Any, **kwargs: Any) -> Any:
        in_threads = any(cls.__name__ == "ThreadPool" for cls in type(self).__mro__)
        if not in_threads and (path := path_for()) is not None:
            if args:
                args = functools.partial(run_job, path, args[0]), *args[1:]
            elif "func" in kwargs:
                kwargs["func"] = functools.partial(run_job, path, kwargs["func"])
        return original(self, *args, **kwargs)

    return submit
