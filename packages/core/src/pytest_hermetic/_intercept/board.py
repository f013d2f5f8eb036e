"""The one switch that every wrapper and the audit hook look at."""

from collections.abc import Callable, Container
from typing import Any

Done = Callable[[], None]
Judge = Callable[[str, tuple[Any, ...], dict[str, Any], str], Done | None]


class Board:
    def __init__(self) -> None:
        self.live: Container[str] = ()
        """The audit events and call targets that the running test is judged on."""
        self.judge: Judge = lambda key, args, kwargs, inside: None
        """Raises to refuse a call. What it returns is to be called when the call has ended.

        `inside` is the target whose wrapper has already seen the same call, if there is one.
        """
        self.notices: list[str] = []
        """Things that went wrong with the guard itself, until a report takes them."""

    def notify(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)


board = Board()
