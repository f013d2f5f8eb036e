"""The ``[tool.pytest-hermetic.workers]`` table."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class WorkersSettings:
    # Out of the repr, which pytest prints in tracebacks: each may hold a password.
    postgres_url: str | None = field(default=None, repr=False)
    redis_url: str | None = field(default=None, repr=False)
    openfga_url: str | None = field(default=None, repr=False)
    openfga_token: str | None = field(default=None, repr=False)
