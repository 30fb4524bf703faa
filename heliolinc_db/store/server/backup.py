"""Backups in pg_dump's custom format, which restore to any server, with or without q3c.

The sky index depends on the server, so a restore leaves out the backup's and builds its own. It
runs pg_restore's script on our own connection, and upgrades, all in one transaction.
"""

import contextlib
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import psycopg
from psycopg import sql

from heliolinc_db.errors import UserError
from heliolinc_db.progress import log
from heliolinc_db.store.core.connection import Connection, scalar, sole_writer
from heliolinc_db.store.core.ddl import REVISIONS, ROOT, SCHEMA
from heliolinc_db.store.core.partitions import TABLES
from heliolinc_db.store.server.binaries import client_program
from heliolinc_db.store.server.clients import client
from heliolinc_db.store.server.database import Database
from heliolinc_db.store.server.locks import check_room_for_locks, lock_out_readers
from heliolinc_db.store.server.migrate import change_schema, stored_revision
from heliolinc_db.store.server.own_objects import our_tables, replacing_ours

_SKY_FUNCTIONS = ROOT / "sql/05_sky_index.sql"
_SKY_INDEX = rf"({'|'.join(TABLES)})_(\w+_)?(q3c|zone|(q3c_ang2ipix|int8)_idx\d*)"
# Entries of the archive's table of contents that the restore makes for itself.
_OWN_ENTRY = re.compile(
    rf"\d+; \d+ \d+ (SCHEMA |(FUNCTION|COMMENT) {SCHEMA} (FUNCTION )?"
    rf"sky_(key|cover|cover_keys|ranges)\(|INDEX (ATTACH )?{SCHEMA} {_SKY_INDEX} )"
)
_TABLE_ENTRY = re.compile(rf"\d+; \d+ \d+ TABLE {SCHEMA} ")
_INDEX_ENTRY = re.compile(rf"\d+; \d+ \d+ (INDEX|CONSTRAINT) {SCHEMA} ")
# Counted in pg_locks at the end of restores, and rounded up. A table comes with two types and
# perhaps a TOAST table and its index. Each constraint and trigger that is dropped takes a lock too.
_LOCKS_PER_TABLE = 4
_LOCKS_PER_DROPPED_TABLE = 12
_OTHER_LOCKS = 800  # for the views and functions, and for what an upgrade adds
# From PostgreSQL 18 on, each NOT NULL is among them.
_N_CONSTRAINTS = (
    f"SELECT count(*) FROM pg_constraint WHERE connamespace = to_regnamespace('{SCHEMA}')"
)
# Lines meant for psql, and a setting that servers before 17 do not know.
_UNWANTED_LINE = re.compile(rb"^(\\(un)?restrict \w+|SET transaction_timeout = 0;)$", re.MULTILINE)
_END_OF_ROWS = b"\\.\n"
_BLOCK_BYTES = 1 << 20
_ENTRY_START = re.compile(rb"^(?=--\n-- Name: .*; Type: )", re.MULTILINE)
_ENTRY_HEADING = re.compile(r"--\n-- Name: (.*); Type: ([A-Z ]+);.*\n--\n")
# How a statement fails when it names something that the backup does not hold.
_NAMES_THE_OUTSIDE = (
    psycopg.errors.UndefinedTable,
    psycopg.errors.UndefinedColumn,
    psycopg.errors.UndefinedFunction,
    psycopg.errors.UndefinedObject,
    psycopg.errors.InvalidSchemaName,
    psycopg.errors.InsufficientPrivilege,
)
_NAME_IS_TAKEN = (
    psycopg.errors.DuplicateTable,
    psycopg.errors.DuplicateFunction,
    psycopg.errors.DuplicateObject,
)
# How libpq and the server tell of a lost connection. pg_dump has no exit status for it.
_LOST = re.compile(
    "server closed the connection|terminating connection|connection to (the )?server"
)
_FILLED_AT_FIRST_USE = ("alembic_version", "stations", "partitions")


def back_up(database: Database, path: Path, connection: Connection) -> None:
    """Write one consistent snapshot of the schema. `path` is replaced only by a whole backup."""
    if stored_revision(connection) is None:
        raise UserError("this database has no heliolinc-db schema, so nothing to back up")
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise UserError(f"cannot write {path}: name a file in a folder that exists")
    with (
        tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as scratch,
        client(database, "pg_dump") as dump,
    ):
        draft = Path(scratch) / path.name
        options = ["--format=custom", f"--schema={SCHEMA}", "--no-password", f"--file={draft}"]
        command = dump.command + options
        environment = dump.environment | {"LC_ALL": "C"}
        done = subprocess.run(command, env=environment, capture_output=True, umask=0o077)
        if done.returncode:
            complaint = f"the backup failed: {done.stderr.decode(errors='replace').strip()}"
            raise (psycopg.OperationalError if _LOST.search(complaint) else UserError)(complaint)
        draft.replace(path)


def restore(database: Database, path: Path, writer: Connection, *, wait: bool = True) -> None:
    """Fill a database that holds no data from a backup, and bring its schema up to date."""
    if not path.is_file():
        raise UserError(f"{path} is not a file: name one that `db backup` wrote")
    with _archive_output(path, "--list") as listing:
        entries = listing.read().decode(errors="replace").splitlines(keepends=True)
    if not any(f" TABLE {SCHEMA} observations " in entry for entry in entries):
        raise UserError(f"{path} is not a backup of heliolinc-db: it has no observations table")

    def replace(connection: Connection, bring_up_to_date: Callable[[], None]) -> None:
        revision = stored_revision(connection)
        if revision is not None:
            if revision != REVISIONS[-1]:
                bring_up_to_date()
            _refuse_data(connection)
            lock_out_readers(connection)
        with replacing_ours(connection) if revision else contextlib.nullcontext():
            connection.execute(_SKY_FUNCTIONS.read_bytes())
            _load(connection, path, [entry for entry in entries if not _OWN_ENTRY.match(entry)])
            bring_up_to_date()
        for table in our_tables(connection):
            connection.execute(sql.SQL("ANALYZE {}").format(sql.Identifier(table)))

    with sole_writer(writer, wait=wait):
        check_room_for_locks(writer, _locks_needed(writer, entries), f"restoring {path}")
        change_schema(database.url(), replace, wait=wait)


def _locks_needed(connection: Connection, entries: list[str]) -> int:
    """A transaction keeps a lock on each table and index that it makes or drops."""
    n_tables = sum(bool(_TABLE_ENTRY.match(entry)) for entry in entries)
    n_indexes = sum(bool(_INDEX_ENTRY.match(entry)) for entry in entries)
    n_dropped = len(our_tables(connection)) if stored_revision(connection) else 0
    for_tables = _LOCKS_PER_TABLE * n_tables + _LOCKS_PER_DROPPED_TABLE * n_dropped
    return for_tables + n_indexes + scalar(connection, _N_CONSTRAINTS) + _OTHER_LOCKS


def _load(connection: Connection, path: Path, entries: list[str]) -> None:
    search_path = scalar(connection, "SHOW search_path")
    with tempfile.NamedTemporaryFile("w") as wanted:
        wanted.writelines(entries)
        wanted.flush()
        for section in ("pre-data", "data", "post-data"):
            options = [f"--section={section}", f"--use-list={wanted.name}", "--file=-"]
            with _archive_output(
                path, *options, "--no-owner", "--no-acl", "--no-tablespaces"
            ) as script:
                if section == "data":
                    _load_rows(connection, script)
                else:
                    _create_objects(connection, _UNWANTED_LINE.sub(b"", script.read()))
    connection.execute("SELECT set_config('search_path', %s, false)", [search_path])
    connection.execute("RESET check_function_bodies")


def _create_objects(connection: Connection, script: bytes) -> None:
    """Go an entry at a time only if the script fails as a whole."""
    with contextlib.suppress(*_NAMES_THE_OUTSIDE, *_NAME_IS_TAKEN), connection.transaction():
        connection.execute(script)
        return
    settings, *entries = _ENTRY_START.split(script)
    connection.execute(settings)
    for entry in entries:
        try:
            with connection.transaction():
                connection.execute(entry)
        except _NAME_IS_TAKEN as error:
            raise UserError(
                f"{error.diag.message_primary}, and the backup has one of that name too, so "
                "nothing was restored: rename this database's, and restore again"
            ) from None
        except _NAMES_THE_OUTSIDE as error:
            _leave_out(entry.decode(errors="replace"), str(error.diag.message_primary))


def _leave_out(entry: str, cause: str) -> None:
    """An analyst's object that needs something from another schema. Rows are never left out."""
    heading = _ENTRY_HEADING.match(entry)
    assert heading
    name, kind = heading.groups()
    if kind == "TABLE":
        raise UserError(
            f"the backup's table {name} cannot be made ({cause}), so nothing was restored: "
            "create what it needs, and restore again"
        )
    statement = entry[heading.end() :].partition("\n\n\n--\n")[0].strip()
    log.warning("left out %s %s, since %s. To add it:\n%s", kind.lower(), name, cause, statement)


@contextlib.contextmanager
def _archive_output(path: Path, *options: str) -> Iterator[IO[bytes]]:
    command = [str(client_program("pg_restore")), *options, "--", str(path)]
    with tempfile.TemporaryFile() as complaints:
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=complaints) as reader:
            assert reader.stdout
            yield reader.stdout
        if reader.returncode:
            complaints.seek(0)
            cause = complaints.read().decode(errors="replace").strip()
            raise UserError(f"{path} is not a whole backup, and nothing was restored ({cause})")


def _refuse_data(connection: Connection) -> None:
    for table in our_tables(connection):
        any_row = sql.SQL("SELECT true FROM {} LIMIT 1").format(sql.Identifier(table))
        if table not in _FILLED_AT_FIRST_USE and scalar(connection, any_row):
            raise UserError(
                f"this database already has rows in {table}, and was left untouched: "
                "restore into a new folder or database, with --db"
            )


def _load_rows(connection: Connection, script: IO[bytes]) -> None:
    """Run the data section, whose statements are a line each."""
    for line in script:
        if line.startswith(b"COPY "):
            with connection.cursor().copy(line) as copy:
                block = bytearray()
                while (row := script.readline()) not in (_END_OF_ROWS, b"") and row.endswith(b"\n"):
                    block += row
                    if len(block) > _BLOCK_BYTES:
                        copy.write(block)
                        block = bytearray()
                copy.write(block)
        elif line.startswith(b"SELECT "):
            connection.execute(line)
