"""Making text from a test safe to store and to show.

A path or a command may hold a password, a terminal's escape codes, or a megabyte of data.
"""

from pytest_hermetic._model.secrets import mask_secrets

LONGEST_DETAIL = 240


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
