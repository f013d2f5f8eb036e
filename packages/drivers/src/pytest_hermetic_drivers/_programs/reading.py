"""A client may hide behind shells and wrappers, as curl does in `sh -c "timeout 5 curl ..."`.

This module reads the arguments of a call such as `Popen`, and finds the commands sure to run.
"""

from collections.abc import Container, Iterator, Mapping
from typing import Any

from pytest_hermetic_drivers._programs import RealSystem, windows
from pytest_hermetic_drivers._programs.command import Command
from pytest_hermetic_drivers._programs.options import Syntax
from pytest_hermetic_drivers._programs.shell import commands_in, take_assignments
from pytest_hermetic_drivers._programs.tokens import UNKNOWN, Unsure

# Each runs the command that follows its options.
WRAPPERS = {
    "command": Syntax(innocent="-vV", ordered=True),
    "env": Syntax("-Cu chdir unset", "ignore-environment", "-S split-string", ordered=True),
    "exec": Syntax("-a", innocent="-c", ordered=True),
    "nice": Syntax("-n adjustment", ordered=True),
    "nohup": Syntax(ordered=True),
    "setsid": Syntax("", "fork wait", "-hV", ordered=True),
    "sshpass": Syntax("-dfpP", innocent="-hV", ordered=True),
    "stdbuf": Syntax("-eio error input output", ordered=True),
    "sudo": Syntax(
        "-CgpTu group user", "preserve-env", "-DehiKlRsvV chdir edit list", ordered=True
    ),
    "time": Syntax("-fo format output", "portability verbose", "-V", ordered=True),
    "timeout": Syntax("-ks kill-after signal", "foreground preserve-status", ordered=True),
}
SHELLS = ("sh", "bash", "dash", "ash", "ksh", "zsh")
SHELL = Syntax("-oO", "login posix noprofile norc", "-n", ordered=True)


def commands_of(
    wanted: Container[str], command: Any, program: Any, env: Any, cwd: Any, shell: object
) -> list[Command]:
    """Return those with a wanted name. The other arguments mean what they do to `Popen`."""
    try:
        variables = RealSystem.environ if env is None else env
        if not isinstance(variables, Mapping):
            return []
        words = _words(command, program, shell, variables)
        if not words:
            return []
        first = Command(words, {}, _working_folder())
        if not (_is_known(first.name, wanted) and all(UNKNOWN not in word for word in words)):
            return []
        first.env = {_text(name): _text(value) for name, value in variables.items()}
        first.cwd = first.cwd if cwd is None else first.path(_text(cwd))
    except Unsure:
        return []
    return _within(first, wanted)


def _text(word: Any) -> str:
    if not isinstance(word, str | bytes) and hasattr(type(word), "__fspath__"):
        word = word.__fspath__()
    if isinstance(word, bytes):
        return word.decode(errors="surrogateescape")
    if isinstance(word, str):
        return str.__str__(word)
    raise Unsure  # the call is about to refuse it


def _words(command: Any, program: Any, shell: object, variables: Mapping[Any, Any]) -> list[str]:
    is_list = isinstance(command, list | tuple)
    words = [_text(word) for word in (command if is_list else [command])]
    if RealSystem.windows and shell:
        line = windows.joined(words) if is_list else words[0]
        in_capitals = {_text(name).upper(): _text(value) for name, value in variables.items()}
        return ["sh", "-c", windows.of_cmd(line, in_capitals)]
    if RealSystem.windows and not is_list:
        return ["sh", "-c", windows.of_a_program(words[0])]
    if shell:
        words = ["sh", "-c", *words]
    return [_text(program), *words[1:]] if program else words


def _working_folder() -> str:
    try:
        return RealSystem.getcwd()
    except OSError:
        return UNKNOWN


def _is_known(name: str, wanted: Container[str]) -> bool:
    return name in wanted or name in WRAPPERS or name in SHELLS


def _within(command: Command, wanted: Container[str]) -> list[Command]:
    try:
        if command.words and _is_known(command.name, wanted):
            return list(_follow(command, wanted))
    except (Unsure, RecursionError):
        pass
    return []


def _follow(command: Command, wanted: Container[str]) -> Iterator[Command]:
    name = command.name
    if name not in ("command", "exec", "sh", "time") and command.is_stand_in():
        return
    if name in WRAPPERS:
        yield from _within(_wrapped(command), wanted)
    elif name in SHELLS:
        given = SHELL.parse(command.words[1:])
        if given.has("-c") and given.operands and UNKNOWN not in given.operands[0]:
            stops_on_error = given.has("-e") or "errexit" in given.values("-o")
            for each in commands_in(given.operands[0], command, stops_on_error):
                yield from _within(each, wanted)
    else:
        yield command


def _wrapped(command: Command) -> Command:
    given = WRAPPERS[command.name].parse(command.words[1:])
    own_operands = 1 if command.name == "timeout" else 0
    inner = command.running(given.operands[own_operands:])
    if command.name == "env":
        if given.has("-i --ignore-environment"):
            inner.env.clear()
        for variable in given.values("-u --unset"):
            inner.env.pop(variable, None)
        if given.has("-C --chdir"):
            inner.cwd = inner.path(given.last("-C --chdir"))
    if command.name in ("env", "sudo"):
        take_assignments(inner.words, inner.env)
    return inner
