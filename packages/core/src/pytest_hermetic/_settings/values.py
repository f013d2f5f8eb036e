"""Reading values as people type them: with comments, quotes, units and decimal commas.

For example, `500ms # for CI` and `0,5` are both half a second.
"""

import contextlib
import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from pytest_hermetic._settings.entries import Entry, SettingsError

_SHARES = ("pyramid.small", "pyramid.medium", "pyramid.large")
_TOLERANCE = "pyramid.tolerance"
_PERCENT = dict.fromkeys(("", "%", "percent"), 1.0)
_MILLISECONDS = {
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1.0),
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1e3),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60e3),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600e3),
}


def from_ini(key: str, text: str, source: str, *, comments: bool = True) -> Any:
    """Read the text of an ini key. People used to TOML may write quotes, brackets and comments."""
    if comments and ("#" in text or ";" in text):
        text = "\n".join(_without_comment(key, line, source) for line in text.splitlines())
    text = text.strip()
    if text.startswith(("[", "{")):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {text}")["value"]
        import ast

        # pytest hands over a table in `ini_options` as the text of a Python dictionary.
        with contextlib.suppress(ValueError, SyntaxError, TypeError):
            native = ast.literal_eval(text)
            if isinstance(native, dict | list):
                return native
    if text.startswith(("'", '"')) and re.fullmatch(r"""(("[^"]*"|'[^']*')[,\s]*)+""", text):
        quoted = [each[1:-1] for each in re.findall(r""""[^"]*"|'[^']*'""", text)]
        if len(quoted) == 1:
            return quoted[0]
        if "," in text or "\n" in text:
            return quoted
    return text


def _without_comment(key: str, line: str, source: str) -> str:
    """Cut a comment off the line. If a `;` seems to separate two values, raise, or one is lost."""
    for found in re.finditer(r""""[^"]*"|'[^']*'|(?:^|\s+)([#;])\s*""", line):
        rest = line[found.end() :]
        if found[1] == ";" and not key.endswith("enforcement"):
            if key == "time_limits" and re.match(r"\w+\s*[=:]\s*[\d.]", rest):
                continue
            shape = r"localhost|[\w*-]*[.:=][\w.:=*+-]+(/\d+)?"
            items = rest.replace(",", " ").replace(";", " ").split()
            is_list = not key.startswith(("time_limits", "pyramid"))
            if is_list and items and all(re.fullmatch(shape, item) for item in items):
                raise SettingsError(
                    f"{source}: ' ;' starts a comment, but what follows looks like a value. "
                    "Separate values with commas, or start the comment with '#'."
                )
        if found[1]:
            return line[: found.start()]
    return line


def number(text: str, units: Mapping[str, float] | None = None) -> float | None:
    """Read a number in its unit. Return None if it is no number, or unclear, as 1,500 is."""
    found = re.fullmatch(r"([0-9]*[.,]?[0-9]+)\s*([a-z%]*)", text.strip("\"' \t").lower())
    if not found or re.fullmatch(r"[1-9]\d{0,2},\d{3}", found[1]):
        return None
    factor = (units or {"": 1.0}).get(found[2])
    return None if factor is None else float(found[1].replace(",", ".")) * factor


def seconds(text: str) -> float | None:
    """Read a duration such as `1m 30s`. Return None if it is not one."""
    terms = re.split(r"(?<=[a-zA-Z])\s*(?=\d)", text)  # 1m 30s
    if terms[1:] and not terms[-1].strip()[-1].isalpha():
        return None
    amounts = [number(term, _MILLISECONDS) for term in terms]
    return None if None in amounts else sum(filter(None, amounts)) / 1000


def in_our_units(entries: Iterable[Entry]) -> list[Entry]:
    """Turn time limits into seconds, and shares into percent. Leave alone what makes no sense."""
    result = []
    # Where the shares without a `%` stand in the result: the files' first, and then the flags'.
    bare: tuple[dict[str, int], ...] = {}, {}
    for place, entry in enumerate(entries):
        amount = None
        text = str(entry.value)
        if entry.key.startswith("time_limits.") and isinstance(entry.value, str):
            amount = seconds(text)
        elif entry.key in (*_SHARES, _TOLERANCE):
            amount = number(text, _PERCENT)
            if number(text) is not None:
                bare[entry.from_command_line][entry.key] = place
        result.append(entry if amount is None else entry._replace(value=amount))
    for places in bare:
        _scale_fractions(result, places)
    return result


def _scale_fractions(entries: list[Entry], places: Mapping[str, int]) -> None:
    """Three shares that add up to 1 are fractions. A lone `small` below 1 could be either."""
    shares = [entries[places[key]].value for key in _SHARES if key in places]
    are_fractions = len(shares) == len(_SHARES) and math.isclose(sum(shares), 1, abs_tol=0.011)
    for key, place in places.items():
        entry = entries[place]
        if are_fractions and (key != _TOLERANCE or entry.value < 1):
            entries[place] = entry._replace(value=round(entry.value * 100, 9))
        elif key == "pyramid.small" and 0 < entry.value < 1:
            raise entry.error(
                f"shares are in percent, and {entry.value:g} looks like a fraction. "
                f"Write {entry.value * 100:g}, or '{entry.value:g}%' if you mean that."
            )
