"""The settings, the rule and the error."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

from pytest_hermetic import Action, Blocker, HermeticityViolationError, TestSize
from pytest_hermetic_network._addresses import servers_reached_by
from pytest_hermetic_network._hosts import HostList, is_this_machine
from pytest_hermetic_network._traffic import CONNECT, LISTEN, Endpoint, Traffic

__tracebackhide__ = True

Policy = Literal["block", "localhost", "allow"]

# The more specific first: each of these rides on one below it.
_BY_LIBRARY = {
    "botocore": "Answer boto3's call in memory, with botocore's Stubber.",
    "django.core.mail": (
        "Keep Django's mail in memory with its locmem EMAIL_BACKEND, and set "
        "django.core.mail.message.DNS_NAME, as pytest-django's mailoutbox fixture does."
    ),
    "requests": "Answer the call of requests in memory, with responses.",
    "httpx": "Answer the call of httpx in memory, with respx or httpx.MockTransport.",
}


@dataclass(eq=False, repr=False)
class NetworkSettings:
    small: Policy = "block"
    medium: Policy = "localhost"
    large: Policy = "allow"
    xlarge: Policy = "allow"
    allowed_hosts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        entries = (
            [self.allowed_hosts] if isinstance(self.allowed_hosts, str) else self.allowed_hosts
        )
        self.allowed_hosts = tuple(host for entry in entries or () for host in entry.split(","))
        HostList(self.allowed_hosts)
        for size in TestSize:
            if getattr(self, size) not in get_args(Policy):
                raise ValueError(f"{size} must be one of {', '.join(get_args(Policy))}")


class NetworkAccessViolationError(HermeticityViolationError):
    """A test used the network. For a Unix socket, `host` is its path and `port` is 0."""

    kind = "network access"
    remedies = (
        "Answer an HTTP request in memory, with responses or respx.",
        "Pass the code a fake client.",
    )
    documentation = "pytest --hermetic-explain network"

    host: str
    port: int

    def remedies_for(self, action: Traffic) -> Sequence[str]:
        own: Sequence[str] = getattr(action, "remedies", ())
        if own:
            return own
        if action.verb == LISTEN:
            return ("Call the app with its framework's test client, or use socket.socketpair().",)
        for library, remedy in _BY_LIBRARY.items():
            if action.came_from.passes_through(library):
                return (remedy, *self.remedies[1:])
        return self.remedies[1:] if action.came_from.library else self.remedies


class NetworkBlockerPort(Blocker):
    """A small test may not use the network, and a medium test may reach only this machine.

    Args:
        settings: `allowed_hosts`, and a policy for any of `small`, `medium`, `large` and `xlarge`.
    """

    name = "network"
    error = NetworkAccessViolationError
    Settings = NetworkSettings
    precedence = -1  # whatever rides on the network is a more specific thing to report

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._allowed = HostList(self.settings.allowed_hosts)
        self.guarded_sizes = [size for size in TestSize if getattr(self.settings, size) != "allow"]

    def allows(self, action: Traffic, size: TestSize) -> bool:
        local_is_open = getattr(self.settings, size) == "localhost"
        if not (local_is_open or self.settings.allowed_hosts):
            return not action.endpoints
        if local_is_open and (action.verb == LISTEN or action.sends_nothing):
            return True
        return all(
            (local_is_open and self._is_local(host)) or self._is_listed(host)
            for host, _ in action.endpoints
        )

    def implied_by(self, action: Action) -> Iterator[Action]:
        if endpoints := servers_reached_by(action.server):
            yield Traffic(CONNECT, endpoints)

    def check_connection_allowed(self, host: str | bytes, port: int) -> bool:
        """Say whether the active test may connect."""
        return self.check(Traffic(CONNECT, [Endpoint.of(host, port)]))

    def on_violation(self, host: str | bytes, port: int, test_nodeid: str) -> None:
        """Raise in strict mode; add to `warnings` in warn mode."""
        self.report(Traffic(CONNECT, [Endpoint.of(host, port)]), test_nodeid)

    def _is_local(self, host: str) -> bool:
        return is_this_machine(host)

    def _is_listed(self, host: str) -> bool:
        return host in self._allowed
