"""The types and bounds of the core's own settings. A field's metadata holds its bounds.

They are apart from the defaults in `options.py`, because dataclasses are slow to define, and only a
run that has such settings needs them.
"""

from dataclasses import dataclass, field
from typing import Literal

from pytest_hermetic._settings.options import DEFAULTS, SIZE_TABLES
from pytest_hermetic._settings.validation import fields_of

_SECONDS = {"gt": 0}
_PERCENT = {"ge": 0, "le": 100}


@dataclass(eq=False, repr=False)
class General:
    guard: Literal["call", "test", "all"] = DEFAULTS[""]["guard"]
    require_size: bool = DEFAULTS[""]["require_size"]


@dataclass(eq=False, repr=False)
class TimeLimits:
    small: float = field(default=DEFAULTS["time_limits"]["small"], metadata=_SECONDS)
    medium: float = field(default=DEFAULTS["time_limits"]["medium"], metadata=_SECONDS)
    large: float = field(default=DEFAULTS["time_limits"]["large"], metadata=_SECONDS)
    xlarge: float = field(default=DEFAULTS["time_limits"]["xlarge"], metadata=_SECONDS)


@dataclass(eq=False, repr=False)
class PyramidTarget:
    small: float = field(default=DEFAULTS["pyramid"]["small"], metadata=_PERCENT)
    medium: float = field(default=DEFAULTS["pyramid"]["medium"], metadata=_PERCENT)
    large: float = field(default=DEFAULTS["pyramid"]["large"], metadata=_PERCENT)
    tolerance: float | None = field(default=None, metadata=_PERCENT)


SCHEMAS: dict[str, type] = {"": General, "time_limits": TimeLimits, "pyramid": PyramidTarget}
CORE_TABLES = {
    "": ["enforcement", *fields_of(General)],
    **{table: [] for table in SIZE_TABLES},
    "time": ["enforcement"],
    "time_limits": fields_of(TimeLimits),
    "pyramid": ["enforcement", *fields_of(PyramidTarget)],
}
