"""One host has many spellings: `127.1`, `127.0.0.1` and `[::ffff:127.0.0.1]` are all the same.

This module gives each host one form, and tells whether it is this machine or is in a list.
"""

import contextlib
import functools
import os
from collections.abc import Iterable
from io import FileIO
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from re import fullmatch
from socket import gethostname, inet_aton

Address = IPv4Address | IPv6Address

_LOCAL_NAMES = ("", "localhost", "localhost.localdomain", "ip6-localhost", "ip6-loopback")
_LOOPBACK = ("127.0.0.1", "::1")
_MAPPED_BITS = 96
_HOSTS_FILE = "/etc/hosts"
if os.name == "nt":
    _HOSTS_FILE = os.path.join(os.environ.get("SYSTEMROOT", ""), r"System32\drivers\etc\hosts")


def text_of(host: object) -> str:
    if isinstance(host, bytes | bytearray):
        return bytes(host).decode(errors="surrogateescape")
    return "" if host is None else str(host)


@functools.lru_cache(1024)
def parsed(host: str) -> Address | str:
    """Return the address that a host spells, or else its name in one canonical form."""
    text = host.strip().lower().removeprefix("[").removesuffix("]").removesuffix(".")
    try:
        address = ip_address(text.partition("%")[0])
    except ValueError:
        if text[:1].isdigit() and not text.strip("0123456789abcdefx."):
            with contextlib.suppress(OSError):
                return IPv4Address(inet_aton(text))  # 127.1, 0x7f000001
        if not text.isascii():
            with contextlib.suppress(UnicodeError):
                return text.encode("idna").decode()
        return text
    return getattr(address, "ipv4_mapped", None) or address


def is_socket_path(host: str) -> bool:
    return host.startswith(("/", "@", "\0", "./"))


@functools.lru_cache(1024)
def is_this_machine(host: str) -> bool:
    """Other addresses of this machine's interfaces don't count: they differ between machines."""
    if is_socket_path(host):
        return True
    found = parsed(host)
    if not isinstance(found, str):
        return found.is_loopback or found.is_unspecified
    return found in _LOCAL_NAMES or found.endswith(".localhost")


def is_a_services_name(host: str) -> bool:
    """Whether it is a name such as `db` or `host.docker.internal`, which no public server has."""
    name = parsed(host)
    if not isinstance(name, str) or not fullmatch(r"[\w.-]+", name):
        return False
    return "." not in name or name.endswith((".internal", ".local"))


@functools.cache
def own_names() -> frozenset[str]:
    """The machine's host name, and the names that the hosts file points at loopback."""
    names = {gethostname()}
    with contextlib.suppress(OSError), FileIO(_HOSTS_FILE) as file:
        for line in text_of(file.read()).splitlines():
            address, *aliases = line.partition("#")[0].split() or ["none"]
            if getattr(parsed(address), "is_loopback", False):
                names.update(aliases)
    return frozenset(str(parsed(name)) for name in names)


class HostList:
    """Names, addresses and CIDR ranges."""

    def __init__(self, entries: Iterable[str]) -> None:
        self.names: set[str] = set()
        self._ranges: list[IPv4Network | IPv6Network] = []
        for entry in entries:
            self._add(text_of(entry).strip())

    def __contains__(self, host: str) -> bool:
        found = parsed(host)
        if isinstance(found, str):
            return found in self.names
        return any(found in each for each in self._ranges)

    def _add(self, entry: str) -> None:
        found = parsed(entry)
        if not isinstance(found, str):
            self._ranges.append(ip_network(found))
        elif fullmatch(r"[\w-]+(\.[\w-]+)*", found) and not fullmatch(r"[\d.]+", found):
            self.names.add(found)
            if found == "localhost":
                self._ranges += map(ip_network, _LOOPBACK)
        elif entry:
            self._ranges.append(_range(entry))


def _range(entry: str) -> IPv4Network | IPv6Network:
    try:
        network = ip_network(entry, strict=False)
    except ValueError:
        raise ValueError(
            f"{entry!r} in allowed_hosts is not a name, an address or a CIDR range. "
            "Leave out any scheme, port or wildcard."
        ) from None
    mapped = getattr(network.network_address, "ipv4_mapped", None)
    return IPv4Network((mapped, network.prefixlen - _MAPPED_BITS)) if mapped else network
