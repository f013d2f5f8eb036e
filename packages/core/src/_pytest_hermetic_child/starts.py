"""The functions that start a process, and how to read the arguments of each.

`subprocess`, `os.system`, `os.posix_spawn` and the others all take a command and an environment, in
different places. The table here says where, so that the blockers and the launcher can treat them
alike.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_POPEN = "subprocess.Popen"
# Each call target or audit event, with what a user knows it as, and its positional arguments.
WAYS = {
    "subprocess:Popen._execute_child": (_POPEN, "_ command program _ _ _ cwd env _ _ shell"),
    "gevent.subprocess:Popen._execute_child": (
        _POPEN,
        "_ command program _ _ _ cwd env _ _ _ shell",
    ),
    "subprocess.Popen": (_POPEN, "program command cwd env"),
    "_posixsubprocess:fork_exec": ("_posixsubprocess.fork_exec", "command _ _ _ cwd env"),
    "_winapi:CreateProcess": ("_winapi.CreateProcess", "program command _ _ _ _ env cwd"),
    **dict.fromkeys(("os:system", "os.system"), ("os.system", "command")),
    **dict.fromkeys(("os:execv", "os:execve", "os.exec"), ("os.execv", "program command env")),
    **dict.fromkeys(
        ("os:posix_spawn", "os:posix_spawnp", "os.posix_spawn"),
        ("os.posix_spawn", "program command env"),
    ),
    **dict.fromkeys(
        ("os:_spawnvef", "os:spawnv", "os:spawnve", "os.spawn"),
        ("os.spawnv", "_ program command env"),
    ),
    "uvloop:Loop.subprocess_exec": ("loop.subprocess_exec", "_ _"),
    "uvloop:Loop.subprocess_shell": ("loop.subprocess_shell", "_ _ command"),
}

# Elsewhere, `os.spawnv` is a fork and an `os.execv`.
_ON_WINDOWS = "_winapi:CreateProcess", "os:spawnv", "os:spawnve"
LAUNCHERS = (
    "subprocess:Popen._execute_child",
    "_posixsubprocess:fork_exec",
    *(_ON_WINDOWS if sys.platform == "win32" else ()),
    *(f"os:{name}" for name in ("system", "execv", "execve", "posix_spawn", "posix_spawnp")),
    *(f"uvloop:Loop.subprocess_{name}" for name in ("exec", "shell")),
)
_MULTIPROCESSING = ("multiprocessing", "multiprocess", "billiard")
PROCESSES = tuple(f"{package}.process:BaseProcess.start" for package in _MULTIPROCESSING)
_POOLS = (
    "concurrent.futures.process:ProcessPoolExecutor.submit",
    "joblib.externals.loky.process_executor:ProcessPoolExecutor.submit",
    "loky.process_executor:ProcessPoolExecutor.submit",
    *(
        f"{package}.pool:Pool.{method}"
        for package in _MULTIPROCESSING
        for method in ("apply_async", "_map_async", "imap", "imap_unordered")
    ),
)
TARGETS = (*LAUNCHERS, *PROCESSES, *_POOLS)
"""A call of any of these must go through `Launcher.call`."""


class ProgramStart:
    """A program that is about to start.

    `method` is the function that starts it, such as `os.system`. The other attributes are
    `command`, `program`, `env`, `cwd` and `shell`. They mean what `subprocess.Popen`'s arguments do
    (`program` is its `executable`), and are as the caller gave them: unchecked, and unmasked.
    """

    def __init__(self, way: str, args: "tuple[Any, ...]", kwargs: "dict[str, Any]") -> None:
        self.method, names = WAYS[way]
        self._call = (args, kwargs)
        self._names = names.split()
        given = kwargs | dict(zip(self._names, args, strict=False))
        is_spread = way.endswith("subprocess_exec")
        self.command: Any = args[2:] if is_spread else given.get("command", given.get("cmd"))
        self.program: Any = given.get("program", given.get("executable"))
        self.env: Any = given.get("env")
        self.cwd: Any = given.get("cwd")
        self.shell = bool(given.get("shell")) or way.endswith(("system", "shell"))
        if self.method == "os.execv" and self.env is not None:
            self.method = "os.execve"


def with_environment(start: ProgramStart, env: object) -> "tuple[tuple[Any, ...], dict[str, Any]]":
    """Return the arguments of the same call, with another environment."""
    args, kwargs = start._call
    if "env" in start._names[: len(args)]:
        place = start._names.index("env")
        return (*args[:place], env, *args[place + 1 :]), kwargs
    return args, kwargs | {"env": env}
