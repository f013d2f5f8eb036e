"""A user allows `db.example.com`, but a socket connects to an address, such as 10.0.0.7.

So this module remembers which addresses each name has led to.
"""

import contextlib
import functools
import socket
from collections.abc import Iterable, Sequence
from typing import Any

from pytest_hermetic_network._hosts import parsed, text_of

_MOST_NAMES = 4096

_seen: dict[str, set[object]] = {}


def note_answer(answer: Sequence[Any], host: object, *_: object, **__: object) -> None:
    """Remember what `getaddrinfo` said: a name may give other addresses the next time."""
    name = parsed(text_of(host))
    if isinstance(name, str) and (name in _seen or len(_seen) < _MOST_NAMES):
        _seen.setdefault(name, set()).update(parsed(text_of(entry[4][0])) for entry in answer)


def has_led_to(names: Iterable[str], host: str) -> bool:
    address = parsed(host)
    return any(address in _seen.get(name, ()) for name in names)


def name_of(host: str) -> str:
    """Return a name that has led to this address, or else the host itself."""
    address = parsed(host)
    return next((name for name, found in _seen.copy().items() if address in found), str(address))


def leads_to(names: Iterable[str], host: str) -> bool:
    """As `has_led_to`, but ask again if need be, since native clients look names up unseen."""
    if isinstance(parsed(host), str):
        return False
    if not has_led_to(names, host):
        for name in names:
            _ask(name, host, socket.getaddrinfo)
    return has_led_to(names, host)


@functools.lru_cache(_MOST_NAMES)
def _ask(name: str, on_account_of: str, getaddrinfo: Any) -> None:
    with contextlib.suppress(Exception):
        note_answer(getaddrinfo(name, None), name)
