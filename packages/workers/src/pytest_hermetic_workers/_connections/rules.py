"""Decides where a connection goes, and what it may send.

The application asks for the address in its own settings, which is usually the developer's database.
With `private`, the connection goes to the worker's throwaway server instead. With a server of the
user's own, it must name one of the worker's databases, or it is refused. Either way, an address in
`may_reach` is left alone.
"""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

from pytest_hermetic_drivers import Destination, Route, destination_in, libpq_defaults, servers_of
from pytest_hermetic_workers._connections import callers, commands
from pytest_hermetic_workers._errors import RefusedConnectionError
from pytest_hermetic_workers._settings import STARTED
from pytest_hermetic_workers._worker.client import SupervisorClient
from pytest_hermetic_workers._worker.policy import LOOPBACK, OWN, Policy

__tracebackhide__ = True

Reader = Callable[[Mapping[str, str]], Destination | None]
"""Returns where a connection would go in a given environment, since libpq reads variables."""

_THIS_MACHINE = ("", "localhost", LOOPBACK, "::1")
_MAINTENANCE = ("postgres", "template1")
_WITHOUT_AN_ADDRESS = {
    "postgres": "Give it only the database's name. PGHOST, PGPORT, PGUSER and PGPASSWORD then "
    "lead it to the worker's server.",
    "redis": 'Set redis_env = "REDIS_URL", and pass it that variable\'s value with -u.',
}
# CREATE and DROP DATABASE must come alone, but ALTER DATABASE may follow another statement. A name
# that starts with % or ' is no name, but a piece of a string from which a function builds SQL.
_ON_A_DATABASE = re.compile(
    rb"""(?isx) (?: (^) | ; ) (?:\s|--[^\n]*|/\*.*?\*/)*+ (alter | (?(1) (?:create|drop) | (?!) ))
    \s+ database \s+ (?:if\s+exists\s+)? (?: "((?:[^"]|"")*)" | ([^\s;%'][^\s;]*) )"""
)


class Rules:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self.supervisor = SupervisorClient(policy.supervisor, policy.worker)
        listed = filter(None, map(destination_in, policy.may_reach))
        # `migrate` may only read from what is listed, and Redis has no read-only mode.
        self._listed = [e for e in listed if e.kind == "postgres" or not policy.is_migrating]

    def route(self, asked: Destination, read: Reader) -> tuple[Destination, Route]:
        """Return where a new connection means to go, and how it is to be sent. Or refuse it."""
        policy = self._policy
        kind = asked.kind
        if _has_port_0(asked):
            return asked, Route()
        listed = self._if_listed(kind, read) or self._if_started(read)
        if listed:
            environ = self._former_environ() if policy.libpq else None
            return listed, Route(read_only=policy.is_migrating, environ=environ)
        if kind in policy.private or self.is_the_workers(asked):
            make = policy.may_make(kind, asked.database)
            port, password = self._provide(asked, make=make and not callers.is_only_looking())
            return asked, Route(port, password)
        if _is_at(asked, policy.shared.get(kind, ())):
            return asked, self._on_the_shared_server(asked)
        if self.supervisor.ask("owner", kind=kind, servers=asked.servers) == "other":
            self._refuse("a connection to", asked)
        return asked, Route()

    def is_the_workers(self, asked: Destination, port: int = -1) -> bool:
        """Whether it names the worker's throwaway server, by its relay or by the given port."""
        relay = self._policy.relays.get(asked.kind, -1)
        return _is_at(asked, [(LOOPBACK, relay), (LOOPBACK, port)])

    def for_a_program(self, environ: Mapping[str, str]) -> dict[str, str | None]:
        """Return the changes to a program's environment that keep it on the worker's server."""
        given = libpq_defaults(environ)
        asked = Destination("postgres", servers_of(given, 5432), given.get("dbname", ""))
        # Where nothing listens yet, the program may be the server itself.
        if "port" in given and (self._is_listed(asked) or self._is_started(asked, "nobody")):
            return {}
        wanted = {name: now for name, (_, now) in self._policy.libpq.items() if name != "PGUSER"}
        return {name: value for name, value in wanted.items() if environ.get(name) != value}

    def check_program(self, name: str, asked: Destination) -> None:
        """Refuse a client program that names another server. It cannot be sent elsewhere."""
        policy = self._policy
        if asked.kind not in policy.private or self.is_the_workers(asked):
            return
        if self._may_change(asked) or self._is_started(asked, "nobody") or _has_port_0(asked):
            return
        real_port, _ = self._provide(asked._replace(database=""), make=False)
        if self.is_the_workers(asked, real_port):
            return
        address = url_of(asked)
        ways = [_WITHOUT_AN_ADDRESS[asked.kind]]
        if not policy.is_migrating:
            ways.append(f'If the tests may change that data, add "{address}" to may_reach.')
            ways.append('If the run has started that server, add "started" to may_reach.')
        self.refuse(f"to start {name} for {address}", ways)

    def foresee(self, kind: str, read: Reader) -> Destination | None:
        """Tell the blockers where a connection would go, without starting any server."""
        listed = self._if_listed(kind, read)
        asked = listed or read(os.environ)
        if listed or asked is None or kind not in self._policy.private:
            return asked
        return asked._replace(servers=((LOOPBACK, self._policy.relays.get(kind, 0)),))

    def check_statement(self, connection: Destination, sent: Sequence[bytes]) -> None:
        """Any connection to a server can drop or alter any of its databases, so read its SQL."""
        servers = list(self._policy.shared.get("postgres", ()))
        for each in self._listed:
            servers += each.servers if each.kind == "postgres" else ()
        same = [(host, port) for host, port in servers if port == connection.servers[0][1]]
        if not same:
            return
        for _, verb, quoted, bare in _ON_A_DATABASE.findall(b"".join(sent)):
            name = os.fsdecode(quoted or bare.lower())
            targets = [Destination("postgres", (server,), name) for server in same]
            if self._policy.name not in name and not any(map(self._may_change, targets)):
                self._refuse(f"{verb.decode().upper()} DATABASE for", targets[0])

    def check_commands(self, connection: Destination, sent: Sequence[bytes]) -> bytes | None:
        """Refuse Redis commands that reach other databases. For a flush, return a safe one."""
        is_shared = _is_at(connection, self._policy.shared.get("redis", ()))
        own = set(map(str, self._policy.numbers if is_shared else ()))
        allowed = own | {each.database for each in self._listed if _is_at(connection, each.servers)}
        if connection.application == OWN or "" in allowed or connection.database not in allowed:
            return None  # The whole server is open to it, or it is refused as it connects.
        found = commands.unpack(b"".join(sent))
        changed = False
        for command in found:
            name = command[0].upper()
            others = commands.numbers_reached(command) - allowed
            if others:
                what = f"{command[0].decode(errors='replace').upper()}, which reaches"
                self._refuse(what, connection._replace(database=min(others)))
            if name == b"FLUSHALL":
                is_own = connection.database in own
                flushed = "the worker's own database" if is_own else url_of(connection)
                self._note(f"Redis: a test's flushall() flushed only {flushed}.")
                command[0] = b"FLUSHDB"
                changed = True
            if name in (b"FLUSHALL", b"FLUSHDB") and is_shared and self._policy.has_search:
                command[:] = commands.REMOVE_KEYS
                changed = True
        return commands.pack(found) if changed else None

    def lists(self, kind: str) -> bool:
        return any(each.kind == kind for each in self._listed)

    def provide_all(self) -> None:
        """On the user's own server, make the databases now for a client that we cannot watch."""
        if "postgres" in self._policy.shared:
            for name in self._policy.databases:
                self._provide(Destination("postgres", (), name), make=True)

    def _on_the_shared_server(self, asked: Destination) -> Route:
        policy = self._policy
        if asked.kind == "redis":
            if asked.database not in map(str, policy.numbers):
                self._refuse("a connection to", asked)
            self._provide(asked, make=False)  # It fails once the run has given the number back.
        elif policy.name in asked.database:
            self._provide(asked, make=asked.database in policy.databases)
        elif "search_path=test_worker_" in asked.options and not policy.is_migrating:
            pass  # It is the URL of the worker_postgres_url fixture.
        elif asked.database in _MAINTENANCE:
            # Code connects there to make databases, but the developer may keep tables there too.
            stand_in = f"{policy.name}_postgres"
            self._provide(asked._replace(database=stand_in), make=True)
            return Route(database=stand_in)
        else:
            self._refuse("a connection to", asked)
        return Route()

    def _provide(self, asked: Destination, *, make: bool) -> Any:
        return self.supervisor.ask(
            "provide", kind=asked.kind, database=asked.database, user=asked.user, make=make
        )

    def _if_listed(self, kind: str, read: Reader) -> Destination | None:
        meant = read(self._former_environ()) if self.lists(kind) else None
        is_listed = meant and self._policy.name not in meant.database and self._is_listed(meant)
        return meant if is_listed else None

    def _if_started(self, read: Reader) -> Destination | None:
        meant = read(self._former_environ()) if STARTED in self._policy.may_reach else None
        return meant if meant and self._is_started(meant) else None

    def _is_started(self, asked: Destination, *also: str) -> bool:
        if STARTED not in self._policy.may_reach or self.is_the_workers(asked):
            return False
        owner = self.supervisor.ask("owner", kind=asked.kind, servers=asked.servers)
        return owner in ("run", *also)

    def _is_listed(self, asked: Destination) -> bool:
        return any(
            each.kind == asked.kind
            and each.database in ("", asked.database)
            and _is_at(asked, each.servers)
            for each in self._listed
        )

    def _may_change(self, target: Destination) -> bool:
        return self._is_listed(target) and not self._policy.is_migrating

    def _former_environ(self) -> dict[str, str]:
        """Return the environment as it would be if the plugin had not set PGHOST and the rest."""
        changed = self._policy.libpq.items()
        former = {name: was for name, (was, now) in changed if os.environ.get(name) == now}
        environ = {**os.environ, **former}
        return {name: value for name, value in environ.items() if value is not None}

    def _refuse(self, what: str, target: Destination) -> NoReturn:
        kind = target.kind
        address = url_of(target)
        names = " or ".join(self._policy.variables.get(kind, ()))
        ways = [f'If the tests may change that data, add "{address}" to may_reach.']
        if self._policy.is_migrating:
            ways = [f'If it only reads there, add "{address}" to may_reach.']
        if names and kind not in self._policy.private:
            take = "It must take its URL" if self._policy.is_migrating else "Take the address"
            ways.insert(0, f"{take} from {names}, as it is.")
        if kind not in self._policy.private:
            way = f'Set private = ["{kind}"], which sends every connection to a throwaway server.'
            ways.insert(0, way)
        in_short = "The ways out are `private` and `may_reach`." if len(ways) > 1 else ""
        self.refuse(f"{what} {address}", ways, in_short)

    def refuse(self, what: str, ways: Sequence[str], in_short: str = "") -> NoReturn:
        whose = "one made for `migrate`" if self._policy.is_migrating else "the worker's own"
        summary = f"refused {what}, which is not {whose}, from {callers.users_line()}."
        self._note(f"{summary} {in_short}".rstrip())
        options = "".join(f"    {number}. {way}\n" for number, way in enumerate(ways, 1))
        raise RefusedConnectionError(
            f"pytest-hermetic {summary} Nothing was sent.\n"
            f"  Options (the settings are in [tool.pytest-hermetic.workers]):\n{options}"
            "  Documentation: pytest --hermetic-explain workers"
        )

    def _note(self, text: str) -> None:
        """Tell the summary, since the code may swallow the error, or run in a child."""
        self.supervisor.ask("note", text=text)


def _has_port_0(asked: Destination) -> bool:
    """No server has that port, so the test means the connection to fail."""
    return all(not port and not host.startswith("/") for host, port in asked.servers)


def _is_at(asked: Destination, servers: Sequence[Sequence[Any]]) -> bool:
    known = {_spelt_one_way(*server) for server in servers}
    return all(_spelt_one_way(*server) in known for server in asked.servers)


def _spelt_one_way(host: str, port: int) -> tuple[str, int]:
    return LOOPBACK if host.lower() in _THIS_MACHINE else host.lower(), port


def url_of(target: Destination) -> str:
    if target.kind == "redis" and target.servers[0][0].startswith("/"):
        url = f"unix://{target.servers[0][0]}"
        return f"{url}?db={target.database}" if target.database else url
    hosts = []
    for host, port in target.servers:
        spelt = f"[{host}]" if ":" in host else host.replace("/", "%2F")
        hosts.append(f"{spelt or 'localhost'}:{port}")
    scheme = "postgresql" if target.kind == "postgres" else "redis"
    return f"{scheme}://{','.join(hosts)}/{target.database}".removesuffix("/")
