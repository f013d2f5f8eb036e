"""This module works out where a client such as `psql -h db` or `redis-cli` would connect."""

from pytest_hermetic_drivers._destination import LOOPBACK, Destination
from pytest_hermetic_drivers._programs.command import Command
from pytest_hermetic_drivers._programs.options import Arguments, Syntax
from pytest_hermetic_drivers._programs.tokens import UNKNOWN, Unsure
from pytest_hermetic_drivers._strings import (
    POSTGRES_PORT,
    REDIS_PORT,
    destination_in,
    libpq_defaults,
    number_in,
    parameters_of,
    servers_of,
)

_ARCHIVE = "-dfS dbname file filter restrict-key role superuser"
_DUMP = f"{_ARCHIVE} -E encoding extra-float-digits lock-wait-timeout rows-per-insert"
_PARTS = "-FjnNtT exclude-schema format jobs schema section table"
_REDIS = Syntax(
    "-adDhinprstuX cacert cacertdir cert count eval key pass pattern rdb sni user",
    "askpass bigkeys csv insecure json latency pipe raw scan stat tls verbose",
    "-v cluster intrinsic-latency",
    ordered=True,
)


def _libpq(valued: str, innocent: str = "") -> Syntax:
    return Syntax(f"-hpU host port username {valued}", "*", f"-?V {innocent}")


CLIENTS = {
    "psql": _libpq(
        """-cdfFLoPRTv command dbname field-separator file log-file output pset record-separator set
        table-attr variable"""
    ),
    "pg_dump": _libpq(
        f"""{_DUMP} {_PARTS} -eZ compress exclude-extension exclude-table exclude-table-and-children
        exclude-table-data exclude-table-data-and-children extension include-foreign-data snapshot
        sync-method table-and-children"""
    ),
    "pg_dumpall": _libpq(f"{_DUMP} -l database exclude-database"),
    "pg_restore": _libpq(
        f"{_ARCHIVE} {_PARTS} -ILP function index transaction-size trigger use-list", "-l list"
    ),
    "pg_isready": _libpq("-dt dbname timeout"),
    "createdb": _libpq(
        """-DElOST builtin-locale encoding icu-locale icu-rules lc-collate lc-ctype locale
        locale-provider maintenance-db owner strategy tablespace template"""
    ),
    "dropdb": _libpq("maintenance-db"),
    "createuser": _libpq(
        "-acgmv connection-limit member-of role valid-until with-admin with-member"
    ),
    "dropuser": _libpq(""),
    "redis-cli": _REDIS,
    "valkey-cli": _REDIS,
}


def destination(command: Command, given: Arguments) -> Destination | None:
    """Return where one of `CLIENTS` connects, if it does. Raise `Unsure` if that can't be told."""
    return _redis(given) if CLIENTS[command.name] is _REDIS else _postgres(command, given)


def _postgres(command: Command, given: Arguments) -> Destination | None:
    """libpq prefers a connection string to the options, and those to the environment."""
    name = given.last("-d --dbname --maintenance-db")
    operand = "".join(given.operands[:1])
    if command.name in ("psql", "pg_dump"):
        name = name or operand
    if command.name == "pg_restore" and not name:
        return None  # It writes a script.
    is_string = "=" in name or name.startswith(("postgres://", "postgresql://"))
    written = parameters_of(name) if is_string else {}
    if "service" in written or command.env.get("PGSERVICE") or name.startswith(UNKNOWN):
        raise Unsure
    found = libpq_defaults(command.env)
    found["host"] = given.last("-h --host", found.get("host", ""))
    found["port"] = given.last("-p --port", found.get("port", ""))
    if name and not is_string:
        found["dbname"] = name
    found |= written
    if command.name in ("createdb", "dropdb") and operand:
        found["dbname"] = operand
    return Destination("postgres", servers_of(found, POSTGRES_PORT), found.get("dbname", ""))


def _redis(given: Arguments) -> Destination:
    """A later option beats an earlier one, and a socket beats them all."""
    host = LOOPBACK
    port = REDIS_PORT
    number = "0"
    for name, value in given.options:
        if name == "-u":
            in_url = destination_in(value)
            if in_url is None:
                raise Unsure
            host = in_url.servers[0][0] or host
            port = in_url.servers[0][1]
            number = in_url.database or number
        elif name == "-h":
            host = value
        elif name == "-p":
            port = number_in(value)
        elif name == "-n":
            number = value
    server = (given.last("-s"), 0) if given.has("-s") else (host, port)
    return Destination("redis", (server,), number)
