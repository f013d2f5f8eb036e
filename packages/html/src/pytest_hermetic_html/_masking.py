"""The page quotes the user's source, which may hold secrets. This module masks them.

`mask_secrets` reads URLs and command lines. But in source, a secret's name and its value are often
apart, as in `environ["TOKEN"] = b"..."`, or on different lines. So this module follows the tokens.
"""

import functools
import io
import itertools
import tokenize
from collections.abc import Iterator
from typing import NamedTuple

from pytest_hermetic import mask_secrets

_MASK = "***"
_PREFIXES = "bBfFrRtTuU"
_QUOTES = "'\""
_SHORTEST_PIN = 4


class _Token(NamedTuple):
    type: int
    start: int
    text: str


def masked_lines(source: str) -> list[str]:
    try:
        tokens = list(_tokens(source))
    except (tokenize.TokenError, SyntaxError, ValueError):
        return _by_line(source).split("\n")  # It is not Python: a doctest, perhaps.
    secrets = {*_named(tokens), *_in_commands(tokens)}
    parts: list[str] = []
    position = 0
    for token in tokens:
        if token in secrets or "PRIVATE KEY-----" in token.text:
            masks = "\n".join(_MASK for _ in token.text.split("\n"))  # It keeps the line count.
            text = f'"{masks}"'
        elif token.type in (tokenize.STRING, tokenize.COMMENT):
            text = _by_line(token.text)
        else:
            continue
        parts += source[position : token.start], text
        position = token.start + len(token.text)
    return "".join([*parts, source[position:]]).split("\n")


def _tokens(source: str) -> Iterator[_Token]:
    """An f-string comes as one string, as it did before Python 3.12."""
    starts = [0, *itertools.accumulate(len(line) + 1 for line in source.split("\n"))]
    opened: list[int] = []
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        name = tokenize.tok_name[token.type]
        start = starts[token.start[0] - 1] + token.start[1]
        if name.endswith("STRING_START"):
            opened.append(start)
        elif name.endswith("STRING_END"):
            first = opened.pop()
            if not opened:
                yield _Token(tokenize.STRING, first, source[first : start + len(token.string)])
        elif not opened and token.type != tokenize.NL:
            yield _Token(token.type, start, token.string)


def _named(tokens: list[_Token]) -> Iterator[_Token]:
    """Yield the literals from a secret's name to the end of its argument or statement."""
    depth = 0
    named_at = None  # The depth of brackets at which a secret's name stands.
    spared = None  # A comma that does not end the argument.
    for token, after in itertools.pairwise(tokens):
        if token.type == tokenize.OP and token.text in ("(", "[", "{"):
            depth += 1
        elif token.type == tokenize.OP and token.text in (")", "]", "}"):
            depth -= 1
            if named_at is not None and depth < named_at:
                named_at = depth if after.text in ("=", "==", "!=") else None
        elif token.type == tokenize.NEWLINE:
            named_at = None
        elif named_at is not None:
            is_pin = token.type == tokenize.NUMBER and len(token.text) >= _SHORTEST_PIN
            if token.type == tokenize.STRING or is_pin:
                yield token
            elif token.text == "," and depth == named_at and token is not spared:
                named_at = None
        elif token.type == tokenize.NAME and _names_a_secret(token.text):
            named_at = depth
            spared = after if depth == 0 else None  # password, user = "...", "..."
        elif token.type == tokenize.STRING and _names_a_secret(_content(token.text)):
            named_at = depth
            spared = after  # setenv("TOKEN", "...")


def _in_commands(tokens: list[_Token]) -> Iterator[_Token]:
    """Yield the secret words of a command line that is written as a list."""
    items = (each for each in tokens if each.text != "," and each.type != tokenize.COMMENT)
    for is_text, group in itertools.groupby(items, lambda each: each.type == tokenize.STRING):
        run = list(group)
        words = tuple(_content(each.text) for each in run) if is_text else ()
        if any(word.startswith("-") for word in words):
            for token, word, masked in zip(run, words, mask_secrets(words), strict=True):
                if masked != mask_secrets(word):
                    yield token


@functools.lru_cache(maxsize=4096)
def _names_a_secret(name: str) -> bool:
    name = name.lstrip("-")
    if not name.replace("-", "_").replace(".", "_").isidentifier():
        return False
    return any(mask_secrets(f"{name}{sign}x").endswith(_MASK) for sign in ("=", ": "))


def _content(literal: str) -> str:
    return literal.lstrip(_PREFIXES).strip(_QUOTES)


def _by_line(text: str) -> str:
    return "\n".join(mask_secrets(line) for line in text.split("\n"))
