"""Each size has a policy for the network: block, localhost or allow. This module applies it.

`NetworkBlockerPort` is the base class of the real blocker, and of the fake one that patches
nothing. So both get their settings, their verdicts and their error from here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

from pytest_hermetic import Action, Blocker, HermeticityViolationError, TestSize
from pytest_hermetic_network._addresses import servers_reached_by
from pytest_hermetic_network._hosts import HostList, is_a_services_name, is_this_machine, parsed
from pytest_hermetic_network._traffic import CONNECT, LISTEN, Endpoint, Traffic

__tracebackhide__ = True

Policy = Literal["block", "localhost", "allow"]
OutsideTests = Literal["allow", "report", "block"]

_A_SERVICE = 'If "{}" is a service of your own, as in a container, add it to network.allowed_hosts.'
# A library comes before any that it is built on, since the first match gives the advice.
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
    """The network that each size may use, and the hosts that any test may reach."""

    small: Policy = "block"
    medium: Policy = "localhost"
    large: Policy = "allow"
    xlarge: Policy = "allow"
    allowed_hosts: tuple[str, ...] = ()
    outside_tests: OutsideTests = "report"

    def __post_init__(self) -> None:
        entries = self.allowed_hosts or ()
        if isinstance(entries, str):
            entries = (entries,)
        self.allowed_hosts = tuple(host for entry in entries for host in entry.split(","))
        HostList(self.allowed_hosts)  # It raises for an entry that is not a host.
        for size in TestSize:
            if getattr(self, size) not in get_args(Policy):
                raise ValueError(f"{size} must be one of {', '.join(get_args(Policy))}")
        if self.outside_tests not in get_args(OutsideTests):
            raise ValueError(f"outside_tests must be one of {', '.join(get_args(OutsideTests))}")


class NetworkAccessViolationError(HermeticityViolationError):
    """A test used the network. For a Unix socket, `host` is its path and `port` is 0."""

    kind = "network access"
    remedies = (
        "Answer an HTTP request in memory, with responses or respx.",
        "Pass the code a fake client.",
    )
    remedies_outside_tests = (
        "Turn the traffic off for tests, as most telemetry allows, or give the code a fake client.",
        "If the run needs the host, add it to network.allowed_hosts.",
    )
    documentation = "pytest --hermetic-explain network"

    host: str
    port: int

    def remedies_for(self, action: Traffic) -> Sequence[str]:
        for_the_project = [action.project_advice] if action.project_advice else []
        return [*for_the_project, *self._remedies_for_the_test(action)]

    def _remedies_for_the_test(self, action: Traffic) -> Sequence[str]:
        # Some kinds of traffic, such as that of a program, come with advice of their own.
        own: Sequence[str] = getattr(action, "remedies", ())
        if own:
            return own
        if action.verb == LISTEN:
            return ("Call the app with its framework's test client, or use socket.socketpair().",)
        # The first remedy names responses and respx, which cannot answer for another library.
        for_any_library = self.remedies[1:]
        for library, remedy in _BY_LIBRARY.items():
            if action.came_from.passes_through(library):
                return (remedy, *for_any_library)
        if action.came_from.library:
            return for_any_library
        return self.remedies


class NetworkBlockerPort(Blocker):
    """A small test may not use the network, and a medium test may reach only this machine.

    Args:
        settings: `allowed_hosts`, `outside_tests`, and a policy for any of `small`, `medium`,
            `large` and `xlarge`.
    """

    name = "network"
    error = NetworkAccessViolationError
    Settings = NetworkSettings
    # One call may break this rule and another, as a connection to a database does. The other
    # blocker then reports it, since its message is more specific.
    precedence = -1

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._allowed = HostList(self.settings.allowed_hosts)
        self.guarded_sizes = [size for size in TestSize if getattr(self.settings, size) != "allow"]
        self.outside_tests = self.settings.outside_tests

    def allows(self, action: Traffic, size: TestSize) -> bool:
        local_is_open = getattr(self.settings, size) == "localhost"
        if local_is_open and (action.verb == LISTEN or action.sends_nothing):
            return True
        return self._first_forbidden(action, local_is_open) is None

    def _first_forbidden(self, action: Traffic, local_is_open: bool) -> Endpoint | None:
        """Return the first endpoint that may not be reached, or None.

        If that is a proxy, or has a name like a container's, note it on `action` for the message.
        """
        for endpoint in action.endpoints:
            is_local = self._is_local(endpoint.host)
            has_proxies = self.at_start and self.at_start["proxies"]
            variables = self._variables_naming(endpoint) if has_proxies else ""
            is_open = is_local and local_is_open
            if not is_open and self.settings.allowed_hosts:
                is_open = self._is_listed(endpoint.host)
            # A proxy on this machine leads to other hosts, so refuse it even if localhost is open.
            if variables and (is_local or not is_open):
                action.goes_to_a_proxy(endpoint, variables)
                return endpoint
            if not is_open:
                if not is_local and is_a_services_name(endpoint.host):
                    action.project_advice = _A_SERVICE.format(endpoint.host)
                return endpoint
        return None

    def _variables_naming(self, endpoint: Endpoint) -> str:
        """Return the variables that named the endpoint as a proxy when the run began."""
        return " and ".join(
            variable
            for variable, host, port in self.at_start["proxies"]
            if port == endpoint.port and self._is_same(host, endpoint.host)
        )

    def _is_same(self, host: str, other: str) -> bool:
        return parsed(host) == parsed(other) or (self._is_local(host) and self._is_local(other))

    def implied_by(self, action: Action) -> Iterator[Action]:
        endpoints = servers_reached_by(action.server)
        if endpoints:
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
