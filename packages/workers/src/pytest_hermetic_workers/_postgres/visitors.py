"""Watches the visitors of a database, which are all connections to it but the reset's own.

If no visitor has sent anything since the last reset, there is nothing to undo. A visitor can also
hold something that would reach into the next test: a transaction that has written, an advisory lock
or a temporary table. Each of those is named by a string, such as "lock:<pid>:<key>".
"""

import gc
from collections.abc import Collection
from functools import cached_property
from time import sleep
from typing import NamedTuple

from pytest_hermetic_workers._postgres import clients
from pytest_hermetic_workers._postgres.catalogue import TEMPORARY
from pytest_hermetic_workers._postgres.ownership import LOCK_SPACE
from pytest_hermetic_workers._postgres.session import ResetSession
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


class Activity(NamedTuple):
    visits: str | None
    """A stamp that changes when anybody sends the database anything. None if that is unknown."""
    server: str
    """A stamp that changes with the server's databases and their properties."""
    held: set[str]


class Visitors:
    def __init__(self, session: ResetSession, database: str, warn: Warn) -> None:
        self._session = session
        self._database = database
        self._warn = warn
        self._given_up_on: set[str] = set()

    def activity(self) -> Activity:
        visits, server, held = self._session.prepared(self._activity_query)[0]
        return Activity(visits and f"{visits} {server}", server, set(held.split()))

    def connected(self) -> list[clients.Visitor]:
        """Return the visitors. The server takes a moment to notice one that has just closed."""
        query = f"SELECT pid, state {_HERE}, {_OTHERS} AND application_name <> '{OWN}'"
        for seconds in _GRACE:
            states = {row[0]: row[1] for row in self._session.query(query)}
            found = clients.find(self._database, states)
            if all(each.connection for each in found):
                break
            sleep(seconds)
        return found

    def release(self, held: set[str], kept: Collection[str]) -> None:
        """Take from the visitors what a test has left them holding. `kept` is the fixtures'."""
        held = held - self._given_up_on
        if not held:
            return
        gc.collect()  # A connection that nothing refers to any more lets go by itself.
        transactions = {each for each in held if each.startswith("transaction")}
        # Their rows could appear later, and their locks could hang a test.
        self._end(self._still_held(transactions), "state LIKE 'idle in transaction%'")
        held -= transactions
        if not held:
            return
        holders = set(map(_holder, held)) - set(map(_holder, kept))
        schemas = [number for kind, number in holders if kind == "temporary"]
        for visitor in self.connected():
            if ("lock", str(visitor.pid)) in holders:
                visitor.run_if_idle("SELECT pg_advisory_unlock_all()")
            if schemas and visitor.state == "idle":
                visitor.run_if_idle(_DISCARD.format(", ".join(schemas)))
        held = self._still_held(held)
        if held:
            self._given_up_on |= held
            self._warn(
                "a test left an advisory lock or a temporary table on a connection that the reset "
                "cannot clear, so later tests will meet it. Release it, or close that connection."
            )

    def end_lock_holders(self, kept: Collection[str]) -> None:
        query = f"SELECT virtualtransaction {_HERE}, {_LOCKS} AND locktype <> 'advisory'"
        transactions = {f"transaction:{each}" for (each,) in self._session.query(query)}
        self._end(transactions.difference(kept), "true")

    @cached_property
    def _activity_query(self) -> str:
        visits = _VISITS if self._session.version >= 15 else "NULL"
        return f"SELECT {visits} a, ({_SERVER}) b, array_to_string(ARRAY({_HELD}), ' ') c {_HERE}"

    def _still_held(self, held: set[str]) -> set[str]:
        for seconds in _GRACE:  # A thread or a child process may be about to finish.
            held = held and held & self.activity().held
            if held:
                sleep(seconds)
        return held and held & self.activity().held

    def _end(self, transactions: set[str], condition: str) -> None:
        names = ", ".join(map(repr, transactions))
        if names and self._session.query(_END.format(condition, names)):
            self._warn(
                "a transaction was left open, so its connection was ended. Commit or roll back "
                "before the test ends. If a fixture keeps one transaction across tests, set "
                "reset = false."
            )


def _holder(held: str) -> tuple[str, ...]:
    return tuple(held.split(":")[:2])
