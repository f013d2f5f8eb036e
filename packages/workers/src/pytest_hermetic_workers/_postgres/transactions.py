"""Transactions that a test left open in the worker's database."""

import gc
from collections.abc import Collection, Iterable
from time import sleep

from pytest_hermetic_workers._postgres.drivers import Connection

_GRACE = (0.0, 0.02, 0.1)

_HOLDERS = """
SELECT DISTINCT virtualtransaction FROM pg_catalog.pg_locks
WHERE pid <> pg_backend_pid() AND locktype IN ('relation', 'object') AND granted
    AND database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())
"""
WRITERS = f"""{_HOLDERS} AND mode NOT IN ('AccessShareLock', 'ShareUpdateExclusiveLock') AND NOT (
    mode = 'RowExclusiveLock'
    AND EXISTS (SELECT FROM pg_catalog.pg_sequence WHERE seqrelid = relation)
)"""
"""The open transactions that have written or locked rows. A savepoint rolled back leaves no lock
but that of `nextval`, which is held to the end of the transaction and guards no write."""
_END = """
SELECT pg_terminate_backend(pid) FROM pg_stat_activity
WHERE datname = current_database() AND backend_type = 'client backend' AND {condition}
    AND pid IN (SELECT pid FROM pg_locks WHERE virtualtransaction IN ({transactions}))
"""


def end_writers(connection: Connection, writers: set[str]) -> bool:
    """End those that stay open. Their rows could appear later, and their locks hang a test."""
    for seconds in _GRACE:  # A thread or a child process may be about to commit.
        if seconds:
            sleep(seconds)
        else:
            gc.collect()  # A session that nothing refers to any more rolls back by itself.
        writers &= {each for (each,) in connection.query(WRITERS)}
        if not writers:
            return False
    return _end(connection, writers, "state LIKE 'idle in transaction%'")


def end_lock_holders(connection: Connection, spared: Collection[str]) -> bool:
    holders = [each for (each,) in connection.query(_HOLDERS) if each not in spared]
    return bool(holders) and _end(connection, holders, "true")


def _end(connection: Connection, transactions: Iterable[str], condition: str) -> bool:
    listed = ", ".join(f"'{each}'" for each in transactions)
    return bool(connection.query(_END.format(condition=condition, transactions=listed)))
