"""Masking passwords and tokens, before a text reaches any message, report or page.

A violation quotes what the test tried, such as `postgresql://app:hunter2@db/shop` or `curl -u
app:hunter2`. Those texts end up in CI logs, so the secret in each becomes `***`.
"""

import functools
import re
from collections.abc import Iterable, Sequence
from typing import Any, overload

MASK = "***"
_SHORTEST_TELLING = 6

_NAME = (
    r"[\w.-]{0,40}(?:password|passwd|passphrase|secret|token|credentials?|signature"
    r"|(?:api|access|private|account|secret)[_-]?key)(?:[_-]?(?:key|id|value))?"
    r"|(?:[\w.-]{0,40}[_.-])?(?:pwd|pass|auth|sig)|requirepass"
)
_VALUE = r"""(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|\{[^}]*\}|(?:\\.|[^\s&;'"])+)"""
_QUOTED = r"""(?:\\?'(?:''|[^'])*'|\\?"[^"]*")"""
_USER_FLAGS = r"(?:-[a-z]{0,9}u|--user|--proxy-user|--auth)"
_USER_FLAG = rf"(?<!\S){_USER_FLAGS}"
_PASSWORD_FLAGS = {
    r"sshpass|docker login|podman login|mongo\w*": ("-p", ("sshpass", " login", "mongo")),
    r"(?:redis|valkey)-cli": ("-a", ("-cli",)),
}

_NAME_HINTS = ("pass", "pwd", "secret", "token", "credential", "sig", "key", "auth")

# In each pattern, what follows the first group is the secret. Compiling them all takes 10 ms, so
# one is compiled only when a text holds one of its hints.
_SECRETS = {
    r"(://[^\s:/]{0,200}:)(?!\d{1,5}(?:[/?#\s]|$))(?:(?!://)\S){1,2000}(?=@)": ("@",),
    r"((?:https?|git)://)[^\s:/@]{1,2000}(?=@)": ("@",),
    rf"((?<![\w.-])(?:{_NAME})\s{{0,12}}=(?!=)\s{{0,3}}){_VALUE}": _NAME_HINTS,
    rf"""(["'](?:{_NAME})["']\s?:\s?){_VALUE}""": _NAME_HINTS,
    rf"""(["']--?(?:{_NAME})["'],\s){_VALUE}""": _NAME_HINTS,
    rf"([?&]key=){_VALUE}": ("key=",),
    rf"((?<![\w-])--?(?:{_NAME})\s+)(?!-){_VALUE}": _NAME_HINTS,
    r"""(\b(?:authorization|cookie|x-[\w-]{0,30}(?:key|token)|[\w-]{0,20}-token):\s*)[^'"\n]+""": (
        ("authorization:", "cookie:", "key:", "token:")
    ),
    r"(\bbearer\s+)[\w.~+/=-]{6,}": ("bearer",),
    rf"""({_USER_FLAG}[\s=]?['"]?[^\s:'"]{{1,200}}:)(?!//){_VALUE}""": (" -",),
    rf"""(['"]{_USER_FLAGS}['"],\s*\w?['"][^\s:'"]{{1,200}}:)(?!//)[^'"]+""": ("'-", '"-'),
    rf"(\b(?:password|identified\s+(?:with\s+\w+\s+)?by|secret)\s+\(?)e?{_QUOTED}": (
        ("password", "identified", "secret")
    ),
    rf"(\b(?:(?:mysql|mariadb-)admin\s(?:[^|;&]{{0,500}}?\s)?password|requirepass)\s+){_VALUE}": (
        ("admin", "requirepass")
    ),
    r"(\b(?:redis|valkey)-cli\s(?:[^|;&]{0,500}?\s)?auth\s+)[^|;&]+": ("-cli",),
    rf"(\b(?:mysql|mariadb)[\w-]*\s(?:[^|;&]{{0,500}}?\s)?(?-i:-p)){_VALUE}": ("mysql", "mariadb"),
    **{
        rf"(\b(?:{programs})\s(?:[^|;&]{{0,500}}?\s)??(?-i:{flag})\s*){_VALUE}": hints
        for programs, (flag, hints) in _PASSWORD_FLAGS.items()
    },
    r"(\b(?:gh[pousr]_|github_pat_|glpat-|xox[abps]-|sk_live_))[\w-]{16,}": (
        ("ghp_", "gho_", "ghu_", "ghs_", "ghr_", "github_pat_", "glpat-", "xox", "sk_live_")
    ),
}
_HINTS = tuple({hint for hints in _SECRETS.values() for hint in hints})


@functools.cache
def _compiled(pattern: str, compile: Any = re.compile) -> re.Pattern[str]:
    """`compile` is bound here, where a test's mock of `re` does not reach."""
    compiled: re.Pattern[str] = compile(pattern, re.IGNORECASE)
    return compiled


@overload
def mask_secrets(text: str, known: Iterable[str] = ()) -> str: ...
@overload
def mask_secrets(text: tuple[str, ...]) -> tuple[str, ...]: ...
def mask_secrets(text: str | tuple[str, ...], known: Iterable[str] = ()) -> str | tuple[str, ...]:
    """Replace the passwords and tokens in a URL, DSN or command line with `***`.

    A tuple is read as the words of one command line. In a string, the `known` secrets are replaced
    too, wherever they stand.
    """
    if not isinstance(text, str):
        return _mask_words(text)
    for secret in sorted(filter(None, known), key=len, reverse=True):
        may_be_a_word = secret.isalpha() or len(secret) < _SHORTEST_TELLING
        if secret in text:
            pattern = rf"(?<!\w){re.escape(secret)}(?!\w)" if may_be_a_word else re.escape(secret)
            text = re.sub(pattern, MASK, text)
    found = set(filter(f" {text}".casefold().__contains__, _HINTS))
    if found:
        for pattern, hints in _SECRETS.items():
            if not found.isdisjoint(hints):
                text = _compiled(pattern).sub(lambda match: match[1] + MASK, text)
    return text


def _mask_words(words: Sequence[str]) -> tuple[str, ...]:
    result: list[str] = []
    for word in words:
        # Whether a word is a secret can depend on the program and on the flag before it.
        before = " ".join([*result[:2], *result[2:][-1:], ""])
        named = "=" in word and _compiled(rf"(?:{_NAME})=(?!.*\s\w+=)").match(word)
        if result and mask_secrets(before + "x") == before + MASK:
            word = MASK
        elif named:
            word = named[0] + MASK
        else:
            word = mask_secrets(word)
            in_context = mask_secrets(before + word)
            if in_context.startswith(before):
                word = in_context.removeprefix(before)
        result.append(word)
    return tuple(result)
