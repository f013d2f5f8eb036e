"""Most compiled clients are handed an address. These helpers make the probes for such a client."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from pytest_hermetic import CallProbe, ResultProbe
from pytest_hermetic_drivers._calls import position_of
from pytest_hermetic_network._addresses import WEB_PORTS, authority_of, host_and_port
from pytest_hermetic_network._hosts import text_of
from pytest_hermetic_network._traffic import CONNECT, USE, Endpoint, Traffic

Finder = Callable[..., Sequence[Endpoint]]

_NO_SERVER = ("file", "inproc", "memory", "sqlite")


def AddressProbe(
    target: str, argument: str, *, position: int | None = None, optional: bool = False
) -> CallProbe:
    """Make a row for a call that reaches the address in one of its arguments.

    An address is a URL, `host`, `host:port`, a `(host, port)` pair or the absolute path of a Unix
    socket. There may be several, in a list or joined by commas.

    Args:
        target: `module:function` or `module:Class.method`.
        argument: The name of the parameter that takes the address.
        position: Its index, counting `self`. By default the target's signature gives it. If the
            target has none, it is the first parameter after any `self`.
        optional: Whether some versions lack the target.
    """

    def find(*args: object, **given: object) -> list[Endpoint]:
        index = position_of(target, argument) if position is None else position
        return endpoints_at(given.get(argument, args[index] if index < len(args) else None))

    return CallProbe(target, _reader(find), optional)


def endpoints_at(address: object) -> list[Endpoint]:
    if isinstance(address, tuple) and len(address) == 2 and isinstance(address[1], int):
        return [Endpoint.of(*address)]
    if isinstance(address, list | tuple | set | frozenset):
        return [endpoint for each in address for endpoint in endpoints_at(each)]
    text = text_of(address).strip()
    scheme, is_url, rest = text.partition("://")
    scheme = scheme.lower() if is_url else ""
    if scheme in _NO_SERVER:
        return []
    if scheme.endswith(("unix", "ipc")):
        return [Endpoint(rest if rest.startswith(("/", "@")) else f"./{rest}", 0)]
    if text.startswith("/"):
        return [Endpoint(text, 0)]
    port = WEB_PORTS.get(scheme, 0)
    servers = authority_of(text if is_url else f"://{text}").split(",")
    return [host_and_port(each.strip(), port) for each in servers if each.strip()]


def _reader(find: Finder, verb: str = CONNECT) -> Callable[..., Traffic | None]:
    def read(*args: object, **given: object) -> Traffic | None:
        endpoints = find(*args, **given)
        return Traffic(verb, endpoints) if endpoints else None

    return read


def calls(prefixes: str, names: str, read: Callable[..., Traffic | None]) -> Iterator[CallProbe]:
    """Probe each name after each prefix. A `?` marks a name that some versions lack."""
    for prefix in prefixes.split():
        for name in names.split():
            yield CallProbe(prefix + name.rstrip("?"), read, optional=name.endswith("?"))


def rows(prefixes: str, names: str, find: Finder, verb: str = CONNECT) -> Iterator[CallProbe]:
    """As `calls`, for a function that only finds the servers in a call's arguments."""
    return calls(prefixes, names, _reader(find, verb))


class Clients:
    """The servers of clients that can't be asked for them.

    They are kept by id, since few compiled types take a weak reference. A new client at the same
    address replaces the entry.
    """

    def __init__(self, find: Finder) -> None:
        self._find = find
        self._servers: dict[int, Sequence[Endpoint]] = {}

    def of(self, client: object, /, *_: object, **__: object) -> Sequence[Endpoint]:
        return self._servers.get(id(client), ())

    def note_result(self, client: object, /, *args: Any, **given: Any) -> None:
        self._servers[id(client)] = self._find(*args, **given)

    def note_self(self, _: object, client: object, /, *args: Any, **given: Any) -> None:
        self._servers[id(client)] = self._find(client, *args, **given)

    def rows(
        self, owner: str, opener: str, uses: str, *, lazy: bool = False
    ) -> Iterator[CallProbe | ResultProbe]:
        """A `lazy` client connects at its first use. `opener` is marked as `rows` marks a name."""
        if not lazy:
            yield from rows(f"{owner}.", opener, self._find)
        yield ResultProbe(f"{owner}.{opener.rstrip('?')}", self.note_self, opener.endswith("?"))
        yield from rows(f"{owner}.", uses, self.of, CONNECT if lazy else USE)
