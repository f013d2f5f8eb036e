"""The action, its error and the port."""

from collections.abc import Sequence
from re import fullmatch, match, search, split
from typing import Self

from pytest_hermetic import (
    Action,
    Blocker,
    HermeticityViolationError,
    Origin,
    ProgramStart,
    mask_secrets,
)

__tracebackhide__ = True

_FRONT_DOORS = {
    "subprocess": "subprocess",
    "os": "os",
    "pty": "pty",
    "asyncio.subprocess": "asyncio",
}
_SCRIPTS = (".py", ".sh", ".js", ".rb", ".pl")
_SERVER = r"(\w+://)(?:.*@)?([\w.-]+(?::\d+)?)(?:[/?#]|$)|((?:localhost|\d+(?:\.\d+){3})(?::\d+)?)$"
_WITH_SUBCOMMANDS = {"cargo", "docker", "git", "go", "kubectl", "make", "npm", "pip", "uv"}


class Spawn(Action):
    starts_process = True

    def __init__(
        self, command: str, args: Sequence[str], method: str, *, ongoing: bool = False
    ) -> None:
        # Masked together, because only the program tells whether `-p` means a password.
        words = mask_secrets((command, *map(str, args)))
        self.command, self.args = words[0], words[1:]
        self.command_args, self.method, self.ongoing = self.args, method, ongoing

    def of(self, start: ProgramStart) -> Self:
        """Carry the start, so that another blocker can tell where it leads. It is never shown."""
        self.start = start
        self.server = "program://"  # only an action with a server is put to the other blockers
        return self

    def refined(self, origin: Origin) -> Self:
        """Name what the user called, such as `subprocess.run`, and not what that calls."""
        for caller in origin.callers:
            module, _, name = caller.removesuffix(".__init__").partition(":")
            if module in _FRONT_DOORS and "." not in name and not name.startswith("_"):
                self.method = f"{_FRONT_DOORS[module]}.{name}"
        return self

    def __str__(self) -> str:
        line = _in_short([self.command, *self.args] if self.args else self.command.split())
        return f"run {line} with {self.method}" if line else f"start a process with {self.method}"


def _in_short(words: list[str]) -> str:
    """Return the program, its script or subcommand, and its server. The rest may be secret."""
    while words and match(r"\w+=", words[0]):
        if search(r"[\'\"\\$`]", words.pop(0)):
            return "a shell command"  # There is no telling where the value ends.
    shown, rest = words[:1], words[1:]
    name = split(r"[/\\]", "".join(shown))[-1]
    if rest[:1] == ["-m"] and name.startswith("python"):
        shown += rest[:2]
    elif rest and (
        rest[0].endswith(_SCRIPTS) or (name in _WITH_SUBCOMMANDS and fullmatch("[a-z-]+", rest[0]))
    ):
        shown.append(rest[0])
    rest = words[len(shown) :]
    servers = [
        "".join(filter(None, found.groups())) for word in rest if (found := match(_SERVER, word))
    ]
    return " ".join(shown + servers[:1] + ["..."] * (servers[:1] != rest))


class SubprocessViolationError(HermeticityViolationError):
    """A test started a process. `method` is what it called, such as `subprocess.run`."""

    kind = "another process"
    remedies = (
        "Replace the call with a fake, using monkeypatch or mock.patch.",
        "If the program is your own, call its main function in this process.",
    )
    documentation = "pytest --hermetic-explain process"

    command: str
    command_args: tuple[str, ...]
    method: str


class ProcessBlockerPort(Blocker):
    """A small test may not start a process."""

    name = "process"
    error = SubprocessViolationError

    def check_spawn_allowed(self, command: str, args: Sequence[str] = ()) -> bool:
        """Say whether the active test may run the command."""
        return self.check(Spawn(command, args, "check_spawn_allowed"))

    def on_violation(
        self, command: str, args: Sequence[str], test_nodeid: str, method: str
    ) -> None:
        """Raise in strict mode; add to `warnings` in warn mode."""
        self.report(Spawn(command, args, method), test_nodeid)
