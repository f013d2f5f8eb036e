"""From settings to a lease, and from a lease's failures to pytest's errors and warnings."""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote

import pytest

from pytest_hermetic import mask_secrets, read_settings
from pytest_hermetic_workers import _run
from pytest_hermetic_workers._identity import number_of, schema_of
from pytest_hermetic_workers._lease import Lease, ResourceError
from pytest_hermetic_workers._settings import WorkersSettings

_T = TypeVar("_T")


class Resource:
    """One worker's part of one server, for the length of the session."""

    kind: str
    title: str
    ledger_key: str

    def __init__(self, config: pytest.Config) -> None:
        self._config = config
        self._worker = _run.worker_id(config)
        self._secrets: list[str] = []
        self._url = self._setting("url")

    def for_session(self) -> Iterator["Resource"]:
        self._url = self._url or self._or_fail(self._start_server)
        self._lease = self._or_fail(self._make_lease)
        try:
            self._or_fail(self._lease.open)
            yield self
        finally:
            self._or_warn(self._lease.close)

    def for_test(self) -> Iterator[str]:
        value = self._or_fail(self._lease.prepare)
        _run.held(self._config)[self.ledger_key] = self._lease.held
        yield value
        self._or_warn(self._lease.clean)

    def _make_lease(self) -> Lease:
        raise NotImplementedError

    def _start_server(self) -> str:
        from pytest_hermetic_workers._throwaway import url_of

        directory, owner = _run.place(self._config)
        return url_of(self.kind, Path(directory), owner, _run.worker_count(self._config))

    def _setting(self, name: str) -> str:
        key = f"{self.kind}_{name}"
        value: str = (
            os.environ.get(f"HERMETIC_{key.upper()}")
            or getattr(read_settings(self._config, "workers", WorkersSettings), key)
            or ""
        )
        if name == "token":
            self._secrets.append(value)
        elif password := re.match(r"(?:[^/]*//)?[^:/]*:(.+)@", value):
            # A password with a bare "/" or "@" is misread by drivers, who quote its pieces.
            pieces = [piece for piece in re.split(r"[/@?#:]", password[1]) if len(piece) > 3]
            self._secrets += [*pieces, unquote(password[1])]
        return value

    def _or_fail(self, action: Callable[[], _T]) -> _T:
        try:
            return action()
        except ResourceError as error:
            problem = str(error)
        except Exception as error:
            problem = (
                f"cannot be used: {type(error).__name__}: {str(error).strip()}\n"
                "Check that the server is up and that the URL is right."
            )
        # Outside the handler and without a traceback, whose arguments hold the password.
        pytest.fail(
            f"{self._describe(problem)}\nThe server is set by HERMETIC_{self.kind.upper()}_URL, "
            f"or by {self.kind}_url in [tool.pytest-hermetic.workers].",
            pytrace=False,
        )

    def _or_warn(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            self._warn(f"the clean-up failed, and is left to the next run: {error}")

    def _warn(self, problem: str) -> None:
        _run.warn(self._config, self._describe(problem))

    def _describe(self, problem: str) -> str:
        for secret in sorted(filter(None, self._secrets), key=len, reverse=True):
            problem = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", problem)
        url = re.sub(r"^((?:[^/]*//)?[^:/]*:).+@", r"\1***@", self._url)
        return mask_secrets(f"{self.title}{f' at {url}' if url else ''}: {problem}")


class Postgres(Resource):
    kind, title, ledger_key = "postgres", "PostgreSQL", "postgres_schema"

    def _make_lease(self) -> Lease:
        from pytest_hermetic_workers._postgres import SchemaLease

        return SchemaLease(self._url, schema_of(self._worker), self._warn)


class Redis(Resource):
    kind, title, ledger_key = "redis", "Redis", "redis_db"

    def _make_lease(self) -> Lease:
        from pytest_hermetic_workers._redis import DatabaseLease

        workers = _run.worker_count(self._config)
        return DatabaseLease(self._url, number_of(self._worker) + 1, workers, self._warn)


class OpenFga(Resource):
    kind, title, ledger_key = "openfga", "OpenFGA", "openfga_store"

    def _make_lease(self) -> Lease:
        from pytest_hermetic_workers._openfga import StoreLease

        return StoreLease(self._url, self._setting("token"), schema_of(self._worker), self._warn)

    def _start_server(self) -> str:
        raise ResourceError("no URL is set, and this plugin cannot start an OpenFGA server.")
