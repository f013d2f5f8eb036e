"""The other connections to a database: whether they have done anything, and what they hold."""

import gc
from collections.abc import Collection, Iterable
from functools import cached_property
from time import sleep
from typing import NamedTuple

from pytest_hermetic_workers._postgres import clients
from pytest_hermetic_workers._postgres.catalogue import TEMPORARY
from pytest_hermetic_workers._postgres.ownership import LOCK_SPACE
from pytest_hermetic_workers._postgres.session import Session
from pytest_hermetic_workers._servers.lease import Warn
from pytest_hermetic_workers._worker.policy import OWN

_GRACE = (0.002, 0.02, 0.1)

_HERE = "FROM (SELECT oid FROM pg_database WHERE datname = current_database()) here"
_LOCKS = "pg_locks WHERE pid <> pg_backend_pid() AND granted AND database = here.oid"
_OTHERS = """pg_stat_get_activity(NULL) WHERE datid = here.oid AND pid <> pg_backend_pid()
    AND backend_type IS DISTINCT FROM 'autovacuum worker' AND usesysid IS NOT NULL"""
# A savepoint rolled back leaves no lock but that of `nextval`, which guards no write.
_HELD = f"""
SELECT CASE locktype WHEN 'advisory' THEN concat('lock:', pid, ':', classid, '.', objid)
    ELSE 'transaction:' || virtualtransaction END
FROM {_LOCKS} AND CASE WHEN locktype = 'advisory' THEN classid <> {LOCK_SPACE}
    WHEN mode IN ('AccessShareLock', 'ShareUpdateExclusiveLock') THEN false
    WHEN mode = 'RowExclusiveLock' AND EXISTS (SELECT FROM pg_sequence WHERE seqrelid = relation)
        THEN false
    ELSE locktype IN ('relation', 'object')
END UNION ALL SELECT concat('temporary:', refobjid, ':', objid) FROM ({TEMPORARY}) t
"""
# From version 15, a session is counted before it leaves the list. So the list is read first.
_VISITS = f"""concat_ws(' ', (
    SELECT string_agg(concat(pid, CASE WHEN state ^@ 'idle' THEN state_change ELSE now() END), ' ')
    FROM {_OTHERS}
), pg_stat_get_db_sessions(here.oid), pg_stat_get_db_stat_reset_time(here.oid),
CASE WHEN NOT current_setting('track_counts')::bool THEN now() END)"""
_SERVER = """
SELECT concat(count(*), ':', sum(xmin::text::int8), ':', (
    SELECT sum(pg_stat_get_db_numbackends(oid)) FROM pg_database
    WHERE right('_' || datname, 9) = '_postgres' AND datname <> current_database()
)) FROM (
    SELECT xmin FROM pg_database UNION ALL SELECT xmin FROM pg_db_role_setting
    UNION ALL SELECT xmin FROM pg_shdescription
) rows
"""
_END = f"""
SELECT pg_terminate_backend(pid) {_HERE}, {_OTHERS} AND backend_type = 'client backend'
    AND {{}}
    AND pid IN (SELECT pid FROM pg_locks WHERE 'transaction:' || virtualtransaction IN ({{}}))
"""
_DISCARD = "DO $$BEGIN IF pg_my_temp_schema() IN ({}) THEN DISCARD TEMP; END IF; END$$"


class Status(NamedTuple):
    visits: str | None
    """The same for as long as nobody has sent the database anything. None if that is unknown."""
    server: str
    """The same for as long as the server's databases and their properties are."""
    held: set[str]
    """Transactions that have written or locked rows, advisory locks and temporary objects."""


class Visitors:
    def __init__(self, session: Session, database: str, warn: Warn) -> None:
        self._session, self._database, self._warn = session, database, warn
        self._staying: set[str] = set()

    def status(self) -> Status:
        visits, server, held = self._session.prepared(self._status_query)[0]
        return Status(visits and f"{visits} {server}", server, set(held.split()))

    def connected(self) -> list[clients.Client]:
        """Return who is connected, once those that have just been closed have gone."""
        query = f"SELECT pid, state {_HERE}, {_OTHERS} AND application_name <> '{OWN}'"
        for seconds in _GRACE:
            found = clients.find(self._database, {e[0]: e[1] for e in self._session.query(query)})
            if all(each.connection for each in found):
                break
            sleep(seconds)
        return found

    def release(self, held: set[str], kept: Collection[str]) -> None:
        """Take from connections what a test has left with them, but nothing that is `kept`."""
        if not (held := held - self._staying):
            return
        gc.collect()  # A session that nothing refers to any more lets go by itself.
        if writers := self._still({each for each in held if each.startswith("transaction")}):
            # Their rows could appear later, and their locks hang a test.
            self._end(writers, "state LIKE 'idle in transaction%'")
        if not (held := {each for each in held if not each.startswith("transaction")}):
            return
        holders = {_holder(each) for each in held} - {_holder(each) for each in kept}
        schemas = [number for kind, number in holders if kind == "temporary"]
        for client in self.connected():
            if ("lock", str(client.pid)) in holders:
                client.clear("SELECT pg_advisory_unlock_all()")
            if schemas and client.state == "idle":
                client.clear(_DISCARD.format(", ".join(schemas)))
        if staying := self._still(held):
            self._staying |= staying
            self._warn(
                "a test left an advisory lock or a temporary table on a connection that the reset "
                "cannot clear, so later tests will meet it. Release it, or close that connection."
            )

    def end_lock_holders(self, kept: Collection[str]) -> None:
        query = f"SELECT virtualtransaction {_HERE}, {_LOCKS} AND locktype <> 'advisory'"
        if holders := {f"transaction:{each}" for (each,) in self._session.query(query)} - {*kept}:
            self._end(holders, "true")

    @cached_property
    def _status_query(self) -> str:
        visits = _VISITS if self._session.version >= 15 else "NULL"
        return f"SELECT {visits} a, ({_SERVER}) b, array_to_string(ARRAY({_HELD}), ' ') c {_HERE}"

    def _still(self, held: set[str]) -> set[str]:
        for seconds in _GRACE:  # A thread or a child process may be about to finish.
            if held := held and held & self.status().held:
                sleep(seconds)
        return held and held & self.status().held

    def _end(self, transactions: Iterable[str], condition: str) -> None:
        if self._session.query(_END.format(condition, ", ".join(map(repr, transactions)))):
            self._warn(
                "a transaction was left open, so its connection was ended. Commit or roll back "
                "before the test ends. If a fixture keeps one transaction across tests, set "
                "reset = false."
            )


def _holder(held: str) -> tuple[str, ...]:
    return tuple(held.split(":")[:2])
