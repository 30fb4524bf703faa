"""Connecting to a database, and taking turns to write to it."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.rows import dict_row

from heliolinc_db.errors import BusyError, UserError
from heliolinc_db.progress import log
from heliolinc_db.store.core.ddl import REVISIONS, SCHEMA

Connection = psycopg.Connection[tuple[Any, ...]]

OLDEST_SERVER = 15
# Keys of advisory locks: "HLDB" in ASCII, then a number.
SCHEMA_LOCK = 0x484C4442_00000001
WRITER_LOCK = 0x484C4442_00000002
LEDGER_LOCK = 0x484C4442_00000003
PARTITION_LOCK = 0x484C4442_00000004
GRACE_SECONDS = 3  # The server takes a moment to notice that a killed job has gone.
# A machine that loses power closes no socket. By default the other end would wait for two hours,
# the server with the job's locks held. Seconds, seconds and probes; a Unix socket ignores them.
_KEEPALIVES = {"keepalives_idle": "60", "keepalives_interval": "10", "keepalives_count": "6"}
# With the first major version that has each. A job may compute for hours with its locks held and
# a transaction open, so it turns them off; the keepalives find a job that has gone.
_TIMEOUTS = {
    "statement_timeout": OLDEST_SERVER,
    "lock_timeout": OLDEST_SERVER,
    "idle_in_transaction_session_timeout": OLDEST_SERVER,
    "idle_session_timeout": OLDEST_SERVER,
    "transaction_timeout": 17,
}
_BUSY = "another job is writing to this database{}: run again when it has finished"
# Most roles may not see the state of another role's session.
_HOLDERS = """
SELECT DISTINCT virtualtransaction, coalesce(
    'process ' || pid || ' (' || concat_ws(', ', 'role ' || usename, nullif(application_name, ''),
        nullif(backend_type, 'client backend'),
        'in a transaction since ' || date_trunc('second', xact_start)) || ')',
    'a prepared transaction')
FROM pg_locks LEFT JOIN pg_stat_activity USING (pid)
WHERE granted AND pid IS DISTINCT FROM pg_backend_pid()
  AND database = (SELECT oid FROM pg_database WHERE datname = current_database()) AND
"""


def _is_malformed(url: str) -> bool:
    """libpq would quote such a URL, or take a piece of its password for a host and quote that."""
    try:
        port = str(conninfo_to_dict(url).get("port", ""))
    except (psycopg.ProgrammingError, UnicodeError):
        return True
    after_user = re.sub(r"^\w+://([^@/]*@)?", "", url).partition("?")[0]
    return "@" in after_user or not re.fullmatch(r"[\d,]*", port)


def connect(url: str, *, keep_timeouts: bool = False) -> Connection:
    """An autocommit connection on which the product's tables need no schema prefix.

    With `keep_timeouts`, for a user's own SQL, those of the role or the server stay in force.
    """
    if _is_malformed(url):
        raise UserError(
            "the database URL is malformed: write postgresql://USER:PASSWORD@HOST:PORT/NAME, "
            "with special characters percent-encoded (%40 for @, %2F for /, %25 for %)"
        )
    given = conninfo_to_dict(url)
    keepalives: dict[str, Any] = {key: given.get(key, value) for key, value in _KEEPALIVES.items()}
    connection = psycopg.connect(
        url,
        autocommit=True,
        client_encoding="UTF8",
        fallback_application_name="heliolinc-db",
        **keepalives,
    )
    if connection.info.server_version < OLDEST_SERVER * 10_000:
        found = connection.info.parameter_status("server_version")
        connection.close()
        raise UserError(f"the server is PostgreSQL {found}; {OLDEST_SERVER} or later is needed")
    if not keep_timeouts:
        major = connection.info.server_version // 10_000
        known = (name for name, since in _TIMEOUTS.items() if major >= since)
        connection.execute("; ".join(f"SET {name} = 0" for name in known).encode())
        connection.execute("SET jit = off")  # Compiling our queries costs more than it saves.
        # On a smaller table, the server's parallel workers add a third to the work of an index.
        connection.execute("SET min_parallel_table_scan_size = '128MB'")
    # Floats keep all their digits as text, whatever the server's or the role's own default is.
    # The revision is for the triggers of sql/02_older_clients.sql.
    connection.execute(
        "SELECT set_config('search_path', concat_ws(', ', %s::text,"
        " nullif(current_setting('search_path'), '')), false),"
        " set_config('extra_float_digits', '1', false),"
        " set_config('heliolinc.revision', %s, false)",
        [SCHEMA, REVISIONS[-1]],
    )
    for key, value in keepalives.items():
        connection.execute("SELECT set_config(%s, %s, false)", [f"tcp_{key}", value])
    return connection


@contextlib.contextmanager
def sole_writer(connection: Connection, *, wait: bool = True) -> Iterator[None]:
    """Exclude other ingest and link jobs, but no reader. It may be nested."""
    try:
        with connection.transaction():
            connection.execute(f"SET LOCAL lock_timeout = '{GRACE_SECONDS}s'")
            connection.execute("SELECT pg_advisory_lock(%s)", [WRITER_LOCK])
    except psycopg.errors.LockNotAvailable:
        job = _as_process(connection, WRITER_LOCK)
        if not wait:
            raise BusyError(_BUSY.format(job)) from None
        log.warning("waiting for another job that is writing to this database%s", job)
        connection.execute("SELECT pg_advisory_lock(%s)", [WRITER_LOCK])
    with releasing(connection, WRITER_LOCK):
        yield


def refuse_during_schema_change(connection: Connection) -> None:
    """While an upgrade or a restore is at work, even a look at the revision would wait."""
    if job := _as_process(connection, SCHEMA_LOCK):
        raise BusyError(_BUSY.format(job))


def _as_process(connection: Connection, lock: int) -> str:
    """Who else holds an advisory lock, as the end of a sentence. Empty if nobody does."""
    is_it = "locktype = 'advisory' AND classid::bigint << 32 | objid::bigint = %s"
    return "".join(f", as {holder}" for holder in lock_holders(connection, is_it, [lock]).values())


def lock_holders(connection: Connection, condition: str, parameters: Any) -> dict[str, str]:
    """Who holds the locks that meet a condition on pg_locks, in words, by their transactions."""
    return dict(connection.execute(f"{_HOLDERS} {condition}", parameters).fetchall())


@contextlib.contextmanager
def releasing(connection: Connection, lock: int) -> Iterator[None]:
    """Give up an advisory lock at the end."""
    try:
        yield
    finally:
        with contextlib.suppress(psycopg.Error):  # A lost connection has released it.
            connection.execute("SELECT pg_advisory_unlock(%s)", [lock])


@contextlib.contextmanager
def one_snapshot(connection: Connection) -> Iterator[None]:
    """A transaction that sees nothing of what others commit meanwhile.

    Within a transaction of the caller's own, the caller's isolation holds.
    """
    outermost = connection.info.transaction_status == psycopg.pq.TransactionStatus.IDLE
    with connection.transaction():
        if outermost:
            connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        yield


def cancel_statement(connection: Connection) -> None:
    """The one that another thread is waiting for, if any."""
    with contextlib.suppress(psycopg.Error):  # A lost connection has ended it.
        connection.cancel()


def scalar(connection: Connection, query: Any, parameters: Any = None) -> Any:
    """The first value of the first row, or None if there is no row."""
    row = connection.execute(query, parameters).fetchone()
    return row[0] if row else None


def dict_rows(connection: Connection, query: str, parameters: Any = None) -> list[dict[str, Any]]:
    """The query is planned for these very parameters."""
    cursor = connection.cursor(row_factory=dict_row, binary=True)
    return cursor.execute(query, parameters, prepare=False).fetchall()


def reserve_ids(connection: Connection, sequence: str, count: int) -> int:
    """The first of `count` consecutive new ids. Every user of the sequence must come this way."""
    name = f"{SCHEMA}.{sequence}"
    connection.execute("SELECT pg_advisory_lock(1, %s::regclass::oid::int)", [name])
    last = scalar(
        connection, "SELECT setval(%s, nextval(%s) + %s)", [name, name, max(count - 1, 0)]
    )
    connection.execute("SELECT pg_advisory_unlock(1, %s::regclass::oid::int)", [name])
    return int(last) - max(count - 1, 0)
