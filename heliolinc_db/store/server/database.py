"""Opening a database, embedded or the user's own, with its schema up to date."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psycopg
from psycopg.conninfo import conninfo_to_dict

from heliolinc_db.errors import UserError
from heliolinc_db.store.core.connection import Connection, connect, scalar
from heliolinc_db.store.core.ddl import SCHEMA
from heliolinc_db.store.core.failures import is_disk_full
from heliolinc_db.store.server.embedded import EmbeddedServer
from heliolinc_db.store.server.location import chosen_target, locate
from heliolinc_db.store.server.migrate import ensure_schema, refuse_newer, stored_revision

_IS_FOR_OTHER_USE = """
SELECT to_regnamespace(%s) IS NULL AND has_database_privilege(current_database(), 'CREATE') AND (
    current_database() IN ('postgres', 'template1')
    OR EXISTS (SELECT FROM pg_tables WHERE schemaname !~ '^(pg_|information_schema$)'))
"""


class Database:
    """A database whose server is up. Get one from `open_database`."""

    def __init__(self, place: str | EmbeddedServer) -> None:
        self._place = place
        self.embedded = place if isinstance(place, EmbeddedServer) else None
        self.is_prepared = False

    def url(self) -> str:
        """It may hold a password: hand it to clients, never to a log."""
        return self._place if isinstance(self._place, str) else self._place.url()

    def connect(self, *, keep_timeouts: bool = False) -> Connection:
        """A job's connection is refused if a newer release has upgraded the schema meanwhile."""
        with contextlib.ExitStack() as on_failure:
            connection = on_failure.enter_context(connect(self.url(), keep_timeouts=keep_timeouts))
            if self.is_prepared and not keep_timeouts:
                refuse_newer(stored_revision(connection))
            on_failure.pop_all()
        return connection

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
    target: str | Path | None = None,
    *,
    prepare: bool = True,
    create: bool = True,
    wait: bool = True,
) -> Iterator[Database]:
    """Start the server if it is ours. With `prepare`, give an empty database its schema.

    Without `create`, a target that looks mistyped is refused and left as it is: a folder that is
    missing, or a folder or database that holds other things and nothing of ours. Without `wait`,
    an upgrade that a job or an open transaction holds up is given up.
    """
    database = Database(locate(target))
    embedded = database.embedded
    if not create and embedded and chosen_target(target) and not embedded.has_own_folder():
        raise _no_database(str(embedded.folder))
    with embedded.running() if embedded else contextlib.nullcontext(), database.naming_full_disk():
        if prepare:
            with database.connect() as connection:
                if not (create or embedded) and scalar(connection, _IS_FOR_OTHER_USE, [SCHEMA]):
                    raise _no_database(f"{connection.info.dbname} on {connection.info.host}")
                ensure_schema(connection, database.url(), wait=wait)
            database.is_prepared = True
        yield database


def _no_database(place: str) -> UserError:
    return UserError(
        f"there is no heliolinc-db database in {place}, and none was created: "
        "check --db and HELIOLINC_DB, or begin one with `ingest` or `db upgrade`"
    )
