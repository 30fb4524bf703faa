"""`db upgrade`, `db backup`, `db restore`, `db prune` and `db grant-read`."""

import argparse
from functools import partial
from pathlib import Path

from heliolinc_db.cli.paths import file_to_write
from heliolinc_db.cli.registry import Commands, add_no_wait_option
from heliolinc_db.cli.retention import add_retention_options, retention_of
from heliolinc_db.cli.table import print_table
from heliolinc_db.progress import Progress, log


def register(commands: Commands) -> None:
    db = commands.group("db", "look after the database")
    upgrade = db.add("upgrade", "update the schema, and use q3c if the server now has it", _upgrade)
    add_no_wait_option(upgrade)
    backup = db.add("backup", "write the whole database to one file", _backup)
    backup.add_argument(
        "file", metavar="FILE", type=file_to_write, help="replaced only by a whole backup"
    )
    restore = db.add("restore", "fill a database that holds no data from a backup", _restore)
    restore.add_argument("file", metavar="FILE", type=Path, help="one that `db backup` wrote")
    add_no_wait_option(restore)
    prune = db.add("prune", "delete old arrows, and old clusters that no linkage needs", _prune)
    add_retention_options(prune)
    prune.add_argument("--dry-run", action="store_true", help="only count the rows")
    grant = db.add("grant-read", "let a role read everything and change nothing", _grant_read)
    grant.add_argument("role", metavar="ROLE", help="created, with no login, if it does not exist")


def _upgrade(arguments: argparse.Namespace) -> None:
    from heliolinc_db.jobs.retry import persistently
    from heliolinc_db.store.core.connection import Connection, sole_writer
    from heliolinc_db.store.core.spatial import q3c_schema
    from heliolinc_db.store.server.database import open_database
    from heliolinc_db.store.server.migrate import stored_revision, upgrade

    def job(connection: Connection) -> str:
        with sole_writer(connection, wait=not arguments.no_wait), Progress("upgrading"):
            upgrade(database.url(), wait=not arguments.no_wait)
        index = "q3c" if q3c_schema(connection) else "zones"
        return f"schema revision {stored_revision(connection)}, sky index by {index}"

    with open_database(arguments.db, prepare=False) as database:
        print(persistently(database, job))


def _backup(arguments: argparse.Namespace) -> None:
    from heliolinc_db.jobs.retry import persistently
    from heliolinc_db.store.server.backup import back_up
    from heliolinc_db.store.server.database import open_database

    with (
        open_database(arguments.db, prepare=False, create=False) as database,
        Progress("backing up"),
    ):
        persistently(database, partial(back_up, database, arguments.file))
    print(f"wrote {arguments.file} ({arguments.file.stat().st_size / 2**20:,.1f} MiB)")


def _restore(arguments: argparse.Namespace) -> None:
    from heliolinc_db.jobs.retry import persistently
    from heliolinc_db.store.server.backup import restore
    from heliolinc_db.store.server.database import open_database

    with open_database(arguments.db, prepare=False) as database, Progress("restoring"):
        persistently(
            database, partial(restore, database, arguments.file, wait=not arguments.no_wait)
        )
    print(f"restored {arguments.file}")


def _prune(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    retention = retention_of(arguments)
    with connect(arguments.db, create=False) as client:
        pruned = client.prune(retention, dry_run=arguments.dry_run)
    if pruned.unfinished_run:
        log.warning("rejected clusters were kept for an unfinished run: `link` will finish it")
    heading = "rows to delete" if arguments.dry_run else "rows deleted"
    print_table(["table", heading], pruned.rows.items())


def _grant_read(arguments: argparse.Namespace) -> None:
    from heliolinc_db.api import connect

    with connect(arguments.db) as client:
        created = client.grant_read(arguments.role)
    print(f"{arguments.role} can read the database")
    if created:
        log.info("it is a new role with no login: GRANT it to each analyst's own role")
