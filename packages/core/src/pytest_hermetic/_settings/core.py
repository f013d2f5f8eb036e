"""The core's own settings."""

from collections.abc import Mapping
from typing import Any

from pytest_hermetic._settings.entries import Entries, Entry
from pytest_hermetic._settings.options import DEFAULTS


class Settings:
    def __init__(self, entries: Entries) -> None:
        general = _values("", {k: entries.by_key[k] for k in DEFAULTS[""] if k in entries.by_key})
        self.guard: str = general["guard"]
        self.require_size: bool = general["require_size"]
        self.time_limits: dict[str, float] = _values("time_limits", entries.table("time_limits"))
        self.pyramid = _values("pyramid", entries.table("pyramid"))
        self.mode = entries.mode()
        self.time_mode = entries.mode("time")
        self.pyramid_mode = entries.pyramid_mode()


def _values(table: str, given: Mapping[str, Entry]) -> dict[str, Any]:
    if not given:
        return dict(DEFAULTS[table])
    from pytest_hermetic._settings.schemas import SCHEMAS
    from pytest_hermetic._settings.validation import validated

    return dict(vars(validated(SCHEMAS[table], given)))
