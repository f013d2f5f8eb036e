"""Windows gives a program one line, and not a list of words. Its shell, cmd, has its own rules.

Such a line is rewritten for sh, so that one reader serves both. For example,
`cd app & psql "%URL%" <a.sql` becomes `cd app ; psql postgresql://db <a.sql`.
"""

from collections.abc import Mapping

_OPERATORS = "&|<>"
_CHANGE_WHAT_FOLLOWS = ("set", "if", "for", "call", "exit")


def joined(words: list[str]) -> str:
    """Imitate `subprocess.list2cmdline`. A guarded child could tell if we imported subprocess."""
    escaped = (word.replace('"', '\\"') for word in words)
    return " ".join(word if len(word.split()) == 1 else f'"{word}"' for word in escaped)


def of_a_program(line: str) -> str:
    """Rewrite a line that no shell will see. The result is empty if its meaning is not plain."""
    return _for_sh(line, operators="")


def of_cmd(line: str, variables: Mapping[str, str]) -> str:
    """As `of_a_program`, for a line that cmd will run. The variables' names are in capitals."""
    line = _expanded(line, variables)
    unquoted = "".join(line.split('"')[::2])
    if any(char in unquoted for char in "^()\n"):
        return ""
    for command in unquoted.replace("|", "&").lower().split("&"):
        if command.strip().partition(" ")[0] in _CHANGE_WHAT_FOLLOWS:
            return ""
    return _for_sh(line, _OPERATORS)


def _expanded(line: str, variables: Mapping[str, str]) -> str:
    """cmd leaves a `%` alone unless it begins the name of a variable that is set."""
    done, *pieces = line.split("%")
    while pieces:
        name = pieces.pop(0)
        if pieces and name.upper() in variables:
            done += variables[name.upper()] + pieces.pop(0)
        else:
            done += f"%{name}"
    return done


def _for_sh(line: str, operators: str) -> str:
    if '\\"' in line:
        return ""
    result = ""
    is_quoted = False
    for place, char in enumerate(line):
        if char == '"':
            is_quoted = not is_quoted
            result += "''"  # This keeps an empty word.
        elif char.isalnum():
            result += char
        elif is_quoted or char not in f" \t{operators}":
            result += f"\\{char}"
        elif char == "&" and line[place - 1] not in "&>" and line[place + 1 : place + 2] != "&":
            result += ";"
        else:
            result += char
    return result
