"""One server, as one worker sees it. PostgreSQL, Redis and OpenFGA each have a subclass.

It finds the server's URL, takes the worker's lease there, and turns failures into pytest's errors
and warnings. A process has one instance of each kind, which `of` returns.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import ClassVar, Generic, Self, TypeVar

import pytest

from pytest_hermetic_workers._errors import ServerError
from pytest_hermetic_workers._servers.joining import supervisor_of
from pytest_hermetic_workers._servers.lease import Lease
from pytest_hermetic_workers._servers.messages import Messages, passwords_in, secret
from pytest_hermetic_workers._servers.reports import ReportMasker
from pytest_hermetic_workers._worker.state import WorkerState

T = TypeVar("T")
LeaseT = TypeVar("LeaseT", bound=Lease)


class Server(Messages, Generic[LeaseT]):
    kind: str
    held_key: ClassVar[str]
    """The name of its lease in the report."""

    def __init__(self, worker: WorkerState) -> None:
        self.worker = worker
        url = worker.settings.of_server(self.kind, "url")
        super().__init__(self.kind, url, is_private=self.kind in worker.settings.private_kinds())
        self.is_throwaway = not url
        self._closers: list[Callable[[], None]] = []

    @classmethod
    def of(cls, worker: WorkerState) -> Self:
        if cls.kind not in worker.servers:
            worker.servers[cls.kind] = cls(worker)
        server: Self = worker.servers[cls.kind]
        return server

    @cached_property
    def url(self) -> str:
        """The configured URL, or that of a throwaway server, which this starts."""
        url = self._url or self.attempt(self.start)
        self.secrets += passwords_in(url)
        ReportMasker.add(self.worker.config, self.secrets)
        return url

    @cached_property
    def lease(self) -> LeaseT:
        lease = self.attempt(self.make_lease)
        self.close_at_exit(lease.close)
        self.attempt(lease.open)
        return lease

    @property
    def is_open(self) -> bool:
        return "lease" in vars(self)

    def opened(self) -> Self:
        or_fail(lambda: self.lease)
        return self

    def for_test(self) -> Iterator[str]:
        value = or_fail(lambda: self.attempt(self.lease.prepare))
        self.worker.held[self.held_key] = self.lease.held
        yield secret(value)
        self.clean_up(self.lease.clean, self.worker.warn)

    def make_lease(self) -> LeaseT:
        raise NotImplementedError

    def start(self) -> str:
        return str(supervisor_of(self.worker).ask("url", kind=self.kind))

    def close_at_exit(self, close: Callable[[], None]) -> None:
        # Close after all fixtures and hooks, since any of them may still use the URL.
        self._closers.append(close)
        self.worker.config.add_cleanup(self.close)

    def close(self) -> None:
        while self._closers:
            self.clean_up(self._closers.pop(), self.worker.warn)

    def warn(self, problem: str) -> None:
        self.worker.warn(self.describe(problem))

    def notify(self, text: str) -> None:
        self.worker.notify(f"{self.title}: {text}")


def or_fail(action: Callable[[], T]) -> T:
    try:
        return action()
    except ServerError as error:
        problem = str(error)
    pytest.fail(problem, pytrace=False)
