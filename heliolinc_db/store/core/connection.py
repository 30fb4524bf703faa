"""Opening a database, embedded or the user's own, and taking turns to write to it."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from heliolinc_db.errors import BusyError, UserError
from heliolinc_db.progress import log
from heliolinc_db.store.core.ddl import SCHEMA
from heliolinc_db.store.core.failures import is_disk_full
from heliolinc_db.store.server.embedded import EmbeddedServer
from heliolinc_db.store.server.location import chosen_target, locate

Connection = psycopg.Connection[tuple[Any, ...]]

OLDEST_SERVER = 15
# Keys of advisory locks: "HLDB" in ASCII, then a number.
SCHEMA_LOCK = 0x484C4442_00000001
WRITER_LOCK = 0x484C4442_00000002
LEDGER_LOCK = 0x484C4442_00000003
_GRACE = "3s"  # The server takes a moment to notice that a killed job has gone.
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
_IS_FOR_OTHER_USE = """
SELECT to_regnamespace(%s) IS NULL AND has_database_privilege(current_database(), 'CREATE') AND (
    current_database() IN ('postgres', 'template1')
    OR EXISTS (SELECT FROM pg_tables WHERE schemaname !~ '^(pg_|information_schema$)'))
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
        known = (
            name
            for name, since in _TIMEOUTS.items()
            if connection.info.server_version >= since * 10_000
        )
        connection.execute("; ".join(f"SET {name} = 0" for name in known).encode())
    # Floats keep all their digits as text, whatever the server's or the role's own default is.
    connection.execute(
        "SELECT set_config('search_path', concat_ws(', ', %s::text,"
        " nullif(current_setting('search_path'), '')), false),"
        " set_config('extra_float_digits', '1', false)",
        [SCHEMA],
    )
    for key, value in keepalives.items():
        connection.execute("SELECT set_config(%s, %s, false)", [f"tcp_{key}", value])
    return connection


class Database:
    """A database whose server is up. Get one from `open_database`."""

    def __init__(self, place: str | EmbeddedServer) -> None:
        self._place = place
        self.embedded = place if isinstance(place, EmbeddedServer) else None

    def url(self) -> str:
        """It may hold a password: hand it to clients, never to a log."""
        return self._place if isinstance(self._place, str) else self._place.url()

    def connect(self, *, keep_timeouts: bool = False) -> Connection:
        return connect(self.url(), keep_timeouts=keep_timeouts)

    @contextlib.contextmanager
    def naming_full_disk(self) -> Iterator[None]:
        """PostgreSQL names a file that cannot grow only by its place within the data folder."""
        try:
            yield
        except Exception as error:
            if is_disk_full(error) and not hasattr(error, "__notes__"):
                error.add_note(
                    f"The disk that holds {self._storage()} is full: "
                    "free some disk space and run the same command again."
                )
            raise

    def _storage(self) -> str:
        if self.embedded:
            return str(self.embedded.folder)
        host = conninfo_to_dict(self.url()).get("host", "its default host")
        folder = "the data folder"
        with contextlib.suppress(psycopg.Error), self.connect() as connection:
            folder = scalar(connection, "SHOW data_directory")  # Few roles may ask.
        return f"{folder} of the server at {host}"


@contextlib.contextmanager
def open_database(
    target: str | Path | None = None, *, prepare: bool = True, create: bool = True
) -> Iterator[Database]:
    """Start the server if it is ours. With `prepare`, give an empty database its schema.

    Without `create`, a target that looks mistyped is refused and left as it is: a folder that is
    missing, or a folder or database that holds other things and nothing of ours.
    """
    from heliolinc_db.store.server.migrate import ensure_schema

    database = Database(locate(target))
    embedded = database.embedded
    if not create and embedded and chosen_target(target) and not embedded.has_own_folder():
        raise _no_database(str(embedded.folder))
    with embedded.running() if embedded else contextlib.nullcontext(), database.naming_full_disk():
        if prepare:
            with database.connect() as connection:
                if not (create or embedded) and scalar(connection, _IS_FOR_OTHER_USE, [SCHEMA]):
                    raise _no_database(f"{connection.info.dbname} on {connection.info.host}")
                ensure_schema(connection, database.url())
        yield database


def _no_database(place: str) -> UserError:
    return UserError(
        f"there is no heliolinc-db database in {place}, and none was created: "
        "check --db and HELIOLINC_DB, or begin one with `ingest` or `db upgrade`"
    )


@contextlib.contextmanager
def sole_writer(connection: Connection, *, wait: bool = True) -> Iterator[None]:
    """Exclude other ingest and link jobs, but no reader. It may be nested."""
    try:
        with connection.transaction():
            connection.execute("SELECT set_config('lock_timeout', %s, true)", [_GRACE])
            connection.execute("SELECT pg_advisory_lock(%s)", [WRITER_LOCK])
    except psycopg.errors.LockNotAvailable:
        if not wait:
            raise BusyError(
                "another job is writing to this database: run again when it has finished"
            ) from None
        log.warning("waiting for another job that is writing to this database")
        connection.execute("SELECT pg_advisory_lock(%s)", [WRITER_LOCK])
    with releasing(connection, WRITER_LOCK):
        yield


@contextlib.contextmanager
def releasing(connection: Connection, lock: int) -> Iterator[None]:
    """Give up an advisory lock at the end."""
    try:
        yield
    finally:
        with contextlib.suppress(psycopg.Error):  # A lost connection has released it.
            connection.execute("SELECT pg_advisory_unlock(%s)", [lock])


def scalar(connection: Connection, query: Any, parameters: Any = None) -> Any:
    """The first value of the first row, or None if there is no row."""
    row = connection.execute(query, parameters).fetchone()
    return row[0] if row else None


def reserve_ids(connection: Connection, sequence: str, count: int) -> int:
    """The first of `count` consecutive new ids. Every user of the sequence must come this way."""
    name = f"{SCHEMA}.{sequence}"
    connection.execute("SELECT pg_advisory_lock(1, %s::regclass::oid::int)", [name])
    last = scalar(
        connection, "SELECT setval(%s, nextval(%s) + %s)", [name, name, max(count - 1, 0)]
    )
    connection.execute("SELECT pg_advisory_unlock(1, %s::regclass::oid::int)", [name])
    return int(last) - max(count - 1, 0)
