"""The settings that the core reads itself, with their defaults filled in.

Each blocker has a table of its own, which is not here.
"""

from collections.abc import Mapping
from typing import Any

from pytest_hermetic._settings.entries import Entries, Entry
from pytest_hermetic._settings.options import DEFAULTS


class Settings:
    def __init__(self, entries: Entries) -> None:
        top_level = {key: entry for key, entry in entries.by_key.items() if key in DEFAULTS[""]}
        general = _values("", top_level)
        self.guard: str = general["guard"]
        self.require_size: bool = general["require_size"]
        self.time_limits: dict[str, float] = _values("time_limits", entries.table("time_limits"))
        self.pyramid = _values("pyramid", entries.table("pyramid"))
        self.mode = entries.mode()
        self.time_mode = entries.mode("time")
        self.pyramid_mode = entries.pyramid_mode()


def _values(table: str, given: Mapping[str, Entry]) -> dict[str, Any]:
    if not given:  # Most runs give none, and need not load the code that checks them.
        return dict(DEFAULTS[table])
    from pytest_hermetic._settings.schemas import SCHEMAS
    from pytest_hermetic._settings.validation import validated

    return dict(vars(validated(SCHEMAS[table], given)))
