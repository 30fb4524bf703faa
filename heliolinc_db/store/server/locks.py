"""Changing the schema while analysts read it.

PostgreSQL queues new readers behind whoever waits for an exclusive lock, and ends a deadlock by
failing one of its parties. So a change takes all its locks at the start, in a fraction of the time
after which a reader would look for a deadlock. If it cannot, it lets go of everything, and tries
again only when the transactions that were in its way have ended.
"""

import math
import time
from collections.abc import Callable

import psycopg

from heliolinc_db.errors import BusyError, UserError
from heliolinc_db.progress import log
from heliolinc_db.store.core.connection import GRACE_SECONDS, Connection, lock_holders, scalar
from heliolinc_db.store.core.failures import is_lock_refused
from heliolinc_db.store.server.own_objects import OUR_RELATIONS, VIEW_IS_ON_OURS, our_names

LONGEST_QUEUE_SECONDS = 0.25  # for which one try can hold up a reader
_POLL_SECONDS = 0.2
_LATE_LOCK_MS = 10  # for a lock that was not foreseen
# In the order in which a query locks them: an analyst's views, ours, tables, partitions.
_NEEDED = f"""{OUR_RELATIONS}
SELECT v.oid, v.oid::regclass::text, relkind = 'v', relowner::regrole::text FROM pg_class v
WHERE relkind IN ('r', 'p', 'v') AND pg_has_role(relowner, 'USAGE')
  AND (v.oid IN (TABLE with_partitions) OR {VIEW_IS_ON_OURS})
ORDER BY v.oid IN (TABLE with_partitions), relkind DESC, relispartition, v.oid DESC
"""
_DEADLOCK_SECONDS = "SELECT extract(epoch FROM current_setting('deadlock_timeout')::interval)"
_LOCK_TABLE = """
SELECT current_setting('max_locks_per_transaction')::int,
       current_setting('max_connections')::int + current_setting('max_prepared_transactions')::int,
       (SELECT count(*) FROM pg_locks)
"""


def lock_out_readers(connection: Connection) -> None:
    """Lock our tables and the views on them until the transaction ends, or fail quickly."""
    needed = connection.execute(_NEEDED, our_names()).fetchall()
    deadlock_seconds = float(scalar(connection, _DEADLOCK_SECONDS))
    # No reader queues behind this mode. Autovacuum gives way to it after the deadlock timeout.
    tables = ", ".join(name for _, name, is_view, _ in needed if not is_view)
    if tables:
        statement = f"LOCK {tables} IN SHARE UPDATE EXCLUSIVE MODE"
        _run_within(connection, statement, 2 * deadlock_seconds)
    deadline = time.monotonic() + min(LONGEST_QUEUE_SECONDS, deadlock_seconds / 4)
    for _, name, is_view, owner in needed:
        # LOCK on a view would lock all that it reads, which may be other people's tables.
        statement = f"ALTER VIEW {name} OWNER TO {owner}" if is_view else f"LOCK ONLY {name}"
        _run_within(connection, statement, deadline - time.monotonic())
    connection.execute(f"SET LOCAL lock_timeout = {_LATE_LOCK_MS}")


def _run_within(connection: Connection, statement: str, seconds: float) -> None:
    milliseconds = max(round(1000 * seconds), 1)  # A timeout of 0 would be none.
    connection.execute(f"SET LOCAL lock_timeout = {milliseconds}; {statement}".encode())


def between_readers(connection: Connection, attempt: Callable[[], None], *, wait: bool) -> None:
    """Repeat a transaction that calls `lock_out_readers` until it gets its locks."""
    began = time.monotonic()
    named: set[str] = set()
    while True:
        try:
            return attempt()
        except Exception as error:
            if not is_lock_refused(error):
                raise
        connection.autocommit = True  # Within a transaction, pg_stat_activity does not change.
        in_the_way = _holders(connection)
        while True:
            sessions = "; ".join(sorted(in_the_way.values())) or "a series of short queries"
            if time.monotonic() - began > GRACE_SECONDS and sessions not in named:
                named.add(sessions)
                _name_blockers(sessions, wait=wait)
            time.sleep(_POLL_SECONDS)
            in_the_way = {
                key: who for key, who in _holders(connection).items() if key in in_the_way
            }
            if not in_the_way:
                break


def _holders(connection: Connection) -> dict[str, str]:
    try:
        relations = [oid for oid, *_ in connection.execute(_NEEDED, our_names())]
    except psycopg.errors.InvalidSchemaName:  # The schema is yet to be made.
        return {}
    return lock_holders(connection, "relation = ANY(%s::oid[])", [relations])


def _name_blockers(sessions: str, *, wait: bool) -> None:
    cause = f"the schema cannot be changed while its tables are in use by {sessions}"
    way_out = "have that transaction ended, by its owner or with pg_terminate_backend"
    if not wait:
        raise BusyError(f"{cause}. Nothing was changed: {way_out}, and run again")
    log.warning("%s. Waiting, while other readers go on: %s", cause, way_out)


def check_room_for_locks(connection: Connection, n_locks: int, work: str) -> None:
    """Refuse work whose one transaction needs more locks than the server can hold."""
    ((setting, n_sessions, n_held),) = connection.execute(_LOCK_TABLE)
    if n_held + n_locks <= setting * n_sessions:
        return
    # The server may borrow spare memory for more than its settings promise. Only a trial tells.
    trial = "SELECT count(pg_advisory_xact_lock_shared(2, k)) FROM generate_series(1, %s) AS k"
    try:
        with connection.transaction():
            connection.execute(trial, [n_locks])
    except psycopg.errors.OutOfMemory:
        enough = 2 ** math.ceil(math.log2((n_held + n_locks) / n_sessions))
        raise UserError(
            f"{work} takes about {n_locks:,} locks, which is more than this server has room for, "
            f"so it was not begun: run ALTER SYSTEM SET max_locks_per_transaction = {enough} "
            f"(it is {setting} now), and restart the server"
        ) from None
