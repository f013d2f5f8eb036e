"""Making untrusted text safe to store and to show."""

import re
from collections.abc import Sequence
from typing import overload

MASK = "***"
LONGEST_DETAIL = 240

_NAME = (
    r"[\w.-]{0,40}(?:password|passwd|passphrase|secret|token|credentials?|signature"
    r"|(?:api|access|private|account|secret)[_-]?key)(?:[_-]?(?:key|id|value))?"
    r"|(?:[\w.-]{0,40}[_.-])?(?:pwd|pass|auth|sig)|requirepass"
)
_VALUE = r"""(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|\{[^}]*\}|(?:\\.|[^\s&;'"])+)"""
_PASSWORD_FLAGS = {
    r"sshpass|docker login|podman login|mongo\w*": "-p",
    r"(?:redis|valkey)-cli": "-a",
}

# In each pattern, what follows the first group is the secret. They are compiled on first use.
_SECRETS = (
    r"(://[^\s:/]{0,200}:)(?!\d{1,5}(?:[/?#\s]|$))(?:(?!://)\S){1,2000}(?=@)",
    r"((?:https?|git)://)[^\s:/@]{1,2000}(?=@)",
    rf"((?<![\w.-])(?:{_NAME})\s{{0,12}}=(?!=)\s{{0,3}}){_VALUE}",
    rf"""(["'](?:{_NAME})["']\s?:\s?){_VALUE}""",
    rf"""(["']--?(?:{_NAME})["'],\s){_VALUE}""",
    rf"([?&]key=){_VALUE}",
    rf"((?<![\w-])--?(?:{_NAME})\s+)(?!-){_VALUE}",
    r"""(\b(?:authorization|cookie|x-[\w-]{0,30}(?:key|token)|[\w-]{0,20}-token):\s*)[^'"\n]+""",
    r"(\bbearer\s+)[\w.~+/=-]{6,}",
    rf"""((?<!\S)(?:-u|--user|--proxy-user)[\s=]?['"]?[^\s:'"]{{1,200}}:)(?!//){_VALUE}""",
    rf"(\b(?:mysql|mariadb)[\w-]*\s(?:[^|;&]{{0,500}}?\s)?(?-i:-p)){_VALUE}",
    *(
        rf"(\b(?:{programs})\s(?:[^|;&]{{0,500}}?\s)??(?-i:{flag})\s*){_VALUE}"
        for programs, flag in _PASSWORD_FLAGS.items()
    ),
    r"(\b(?:gh[pousr]_|github_pat_|glpat-|xox[abps]-|sk_live_))[\w-]{16,}",
)


@overload
def mask_secrets(text: str) -> str: ...
@overload
def mask_secrets(text: tuple[str, ...]) -> tuple[str, ...]: ...
def mask_secrets(text: str | tuple[str, ...]) -> str | tuple[str, ...]:
    """Replace the passwords and tokens in a URL, DSN or command line with `***`.

    A tuple is read as the words of one command line.
    """
    if not isinstance(text, str):
        return _mask_words(text)
    for pattern in _SECRETS:
        text = re.sub(pattern, rf"\1{MASK}", text, flags=re.IGNORECASE)
    return text


def _mask_words(words: Sequence[str]) -> tuple[str, ...]:
    result: list[str] = []
    for word in words:
        # Whether a word is a secret can depend on the program and on the flag before it.
        before = " ".join([*result[:2], *result[2:][-1:], ""])
        if result and mask_secrets(before + "x") == before + MASK and result[-1].startswith("-"):
            word = MASK
        elif named := re.match(rf"(?:{_NAME})=(?!.*\s\w+=)", word, flags=re.IGNORECASE):
            word = named[0] + MASK
        else:
            word = mask_secrets(word)
            in_context = mask_secrets(before + word)
            if in_context.startswith(before):
                word = in_context.removeprefix(before)
        result.append(word)
    return tuple(result)


def printable(text: str) -> str:
    """Spell out control characters and undecodable bytes, so that they stay text everywhere."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else _escaped(char) for char in text)


def _escaped(char: str) -> str:
    if "\udc80" <= char <= "\udcff":
        return f"\\x{ord(char) - 0xDC00:02x}"
    return char.encode("unicode_escape").decode()


def shortened(text: str, width: int) -> str:
    """Cut out the middle, since the end of a path or a command often says the most."""
    if len(text) <= width:
        return text
    head = (width - 3) // 2
    return f"{text[:head]}...{text[len(text) - (width - 3 - head) :]}"


def displayed(text: str) -> str:
    """Return a detail as it may be stored: masked, printable and short."""
    return shortened(printable(shortened(mask_secrets(text), LONGEST_DETAIL)), LONGEST_DETAIL)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
