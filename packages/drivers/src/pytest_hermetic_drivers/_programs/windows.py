"""Windows gives a program one line, and not a list of words. Its shell, cmd, has its own rules."""

import re
import shlex
from collections.abc import Mapping

_WORD = r'(?:[^\s"{}]|"[^"]*")+'
_OPERATOR_OR_WORD = re.compile(r"(\d?[<>]+(?:&\d)?|[&|]+)|(" + _WORD.format("&|<>") + ")")
_ENDS_THE_READING = ("set", "if", "for", "call", "exit")


def words_in(line: str) -> list[str]:
    """Split a line as the program itself would. An escaped quote makes it unreadable."""
    if '\\"' in line:
        return []
    return [word.replace('"', "") for word in re.findall(_WORD.format(""), line)]


def as_for_sh(line: str, variables: Mapping[str, str]) -> str:
    """Rewrite a line of cmd's for the reader of sh's, as far as its meaning is plain.

    For example, `cd app & psql "%URL%" <a.sql` becomes `cd app ; psql postgresql://db < a.sql`.
    """
    line = re.sub(r"%(\w+)%", lambda name: variables.get(name[1].upper(), name[0]), line)
    unquoted = "".join(line.split('"')[::2])
    if '\\"' in line or any(char in unquoted for char in "^()\n"):
        return ""
    pieces = []
    begins_a_command = True
    for operator, word in _OPERATOR_OR_WORD.findall(line):
        if begins_a_command and word.lower() in _ENDS_THE_READING:
            break
        begins_a_command = operator[:1] in ("&", "|")
        if word:
            pieces.append(shlex.quote(word.replace('"', "")))
        else:
            pieces.append(";" if operator == "&" else operator)
    return " ".join(pieces)
