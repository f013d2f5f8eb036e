"""The ``[tool.pytest-hermetic.workers]`` table, and the checks that its values make sense."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

KINDS = ("postgres", "redis")
STARTED = "started"
"""In `may_reach`, it stands for every server that the run starts on this machine."""
# These keep a throwaway server where the run can find it, and strangers out.
_OWN_OPTIONS = {
    "postgres": ("data_directory", "listen_addresses", "port", "unix_socket_directories"),
    "redis": ("bind", "daemonize", "dir", "port", "requirepass"),
}


# No repr, which pytest would print in tracebacks: several may hold a password.
@dataclass(eq=False, repr=False)
class WorkersSettings:
    postgres_url: str | None = None
    redis_url: str | None = None
    openfga_url: str | None = None
    openfga_token: str | None = None
    openfga_client_id: str | None = None
    openfga_client_secret: str | None = None
    openfga_token_issuer: str | None = None
    openfga_audience: str | None = None
    openfga_scopes: str | list[str] = ""

    private: str | list[str] = ""
    may_reach: str | list[str] = ""
    postgres_env: str | list[str] | dict[str, str] = ""
    redis_env: str | list[str] | dict[str, str] = ""
    migrate: str = ""
    reset: bool = True
    postgres_expose_tables: bool = False
    redis_databases: str | int | list[int | str] = ""
    postgres_options: dict[str, Any] | None = None
    redis_options: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        both = self.variables("postgres").keys() & self.variables("redis").keys()
        if both:
            raise ValueError(f"redis_env and postgres_env both name {min(both)}.")
        for kind in self.private_kinds():
            if kind not in KINDS:
                raise ValueError(f"private takes 'postgres' and 'redis', not {kind!r}.")
            if self.of_server(kind, "url"):
                raise ValueError(
                    f"private gives each worker a throwaway server, but {kind}_url or "
                    f"HERMETIC_{kind.upper()}_URL names one of your own. Unset that, or take "
                    f"'{kind}' out of private and set {kind}_env."
                )
        if self.migrate and "postgres" not in self.checked_kinds():
            raise ValueError(
                "migrate needs postgres_env, or private = ['postgres']: without one, it would "
                "migrate your own database."
            )
        for address in self.reachable():
            self._check_reachable(address)
        self.redis_numbers()
        for kind in KINDS:
            self._check_options(kind)

    def options(self, kind: str) -> dict[str, str]:
        """Return the settings for a throwaway server."""
        return dict(_as_text(getattr(self, f"{kind}_options") or {}))

    def _check_options(self, kind: str) -> None:
        for name in self.options(kind):
            if name.lower() in _OWN_OPTIONS[kind]:
                raise ValueError(f"{kind}_options cannot set {name}, which the plugin chooses.")
            if self.of_server(kind, "url"):
                raise ValueError(
                    f"{kind}_options is for a throwaway server, but {kind}_url or "
                    f"HERMETIC_{kind.upper()}_URL names one of your own. Remove one of the two."
                )

    def of_server(self, kind: str, name: str) -> str:
        key = f"{kind}_{name}"
        return os.environ.get(f"HERMETIC_{key.upper()}") or getattr(self, key) or ""

    def private_kinds(self) -> list[str]:
        return _words(self.private)

    def checked_kinds(self) -> list[str]:
        """Return the kinds of server whose connections are checked."""
        return [kind for kind in KINDS if kind in self.private_kinds() or self.variables(kind)]

    def reachable(self) -> list[str]:
        given = self.may_reach
        return re.sub(r",(?=\s|\w+://)", " ", given).split() if isinstance(given, str) else given

    def _check_reachable(self, address: str) -> None:
        from pytest_hermetic_drivers import destination_in

        if address == STARTED and self.checked_kinds():
            return
        found = destination_in(address) if "://" in address else None
        if (
            found is None
            or not all(port or host.startswith("/") for host, port in found.servers)
            or (found.kind == "redis" and not re.fullmatch(r"\d*", found.database))
        ):
            raise ValueError(
                "may_reach takes URLs such as postgresql://host:port/name and "
                f"redis://host:port/number, or {STARTED!r} beside private, not {address!r}."
            )
        if found.kind not in self.checked_kinds() and not (
            found.kind == "redis" and self.of_server("redis", "url")
        ):
            raise ValueError(
                f"may_reach lists {address!r}, but without private or {found.kind}_env no such "
                "connection is checked."
            )

    def variables(self, kind: str) -> dict[str, str]:
        """Return the environment variables for a server, each with its scheme or ``""``."""
        given = getattr(self, f"{kind}_env")
        if not isinstance(given, dict):
            words = _words(re.sub(r"\s*=\s*", "=", given) if isinstance(given, str) else given)
            given = {name: scheme for name, _, scheme in (word.partition("=") for word in words)}
        schemes = {name: scheme.strip().removesuffix("://") for name, scheme in given.items()}
        for name, scheme in schemes.items():
            if not re.fullmatch(r"[A-Za-z_]\w*", name) or name.upper().startswith("HERMETIC_"):
                raise ValueError(
                    f"{kind}_env takes the name of the variable that your application reads, "
                    f"not {name!r}. The server goes in {kind}_url."
                )
            if scheme and not re.fullmatch(r"[A-Za-z][\w+.-]*", scheme):
                raise ValueError(
                    f"{kind}_env gives {name} a scheme, such as postgresql+asyncpg, "
                    f"not {scheme!r}. The server goes in {kind}_url."
                )
        return schemes

    def redis_numbers(self) -> set[int]:
        """Return the Redis databases that may be used. None listed means any."""
        given = self.redis_databases
        numbers: set[int] = set()
        for word in _words(given if isinstance(given, list) else re.sub(" *- *", "-", str(given))):
            span = re.fullmatch(r"(\d{1,5})(?:-(\d{1,5}))?", word)
            if not span or not 0 < int(span[1]) <= int(span[2] or span[1]):
                raise ValueError(
                    f"redis_databases takes numbers from 1 up, or ranges such as '8-15', "
                    f"not {word!r}."
                )
            numbers.update(range(int(span[1]), int(span[2] or span[1]) + 1))
        return numbers


def _as_text(options: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for name, value in options.items():
        if isinstance(value, dict):  # That is how TOML reads `pg_stat_statements.track = "all"`.
            yield from ((f"{name}.{inner}", text) for inner, text in _as_text(value))
        elif isinstance(value, bool):
            yield name, "yes" if value else "no"
        elif isinstance(value, list) or not re.fullmatch(r"[\w.-]+", name):
            raise ValueError(f"a server's options each take a name and one value, not {name!r}.")
        else:
            yield name, str(value)


def _words(given: str | list[str] | list[int | str]) -> list[str]:
    text = given if isinstance(given, str) else " ".join(map(str, given))
    return text.replace(",", " ").split()
