"""The job for cron: ingest a folder's new files, and link what has changed."""

from dataclasses import dataclass
from pathlib import Path

from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.jobs.dask_pool import open_pool
from heliolinc_db.jobs.ingest.inbox import look_in, path_key, stamp_of
from heliolinc_db.jobs.ingest.run import ingest, retry_rejects
from heliolinc_db.jobs.ingest.storing import FileSummary
from heliolinc_db.jobs.link.run import LinkOptions, LinkSummary, link_in
from heliolinc_db.jobs.retry import persistently
from heliolinc_db.linking.preset import Preset
from heliolinc_db.store.core.connection import Connection, sole_writer
from heliolinc_db.store.observations.inbox import record_stamp, stored_stamps
from heliolinc_db.store.server.database import Database


@dataclass(frozen=True)
class NightlySummary:
    files: list[FileSummary]
    unfinished: list[Path]  # still being written, and left for the next run
    linking: LinkSummary


def nightly(
    database: Database,
    folder: Path,
    quiet_seconds: float,
    reading: ReadOptions,
    preset: Preset,
    options: LinkOptions,
) -> NightlySummary:
    files: list[FileSummary] = []  # It outlasts a lost connection.

    def job(connection: Connection) -> NightlySummary:
        with (
            sole_writer(connection, wait=options.wait),
            open_pool(connection, database, options.scheduler, options.workers) as pool,
        ):
            inbox = look_in(folder, stored_stamps(connection), quiet_seconds, reading)
            read = ingest(
                connection,
                inbox.ready,
                reading,
                pool=pool,
                keep_going=True,
                so_far=files,
                by_exposure=True,
            )
            for path, stamp in inbox.ready.items():
                errors = [one for one in read if one.error and one.name.startswith(str(path))]
                if stamp_of(path) != stamp:  # Its writer had only paused.
                    inbox.unfinished.append(path)
                    read = [one for one in read if one not in errors]
                elif not errors:
                    record_stamp(connection, path_key(path), stamp)
            files[:] = read + retry_rejects(connection)
            return NightlySummary(files, inbox.unfinished, link_in(pool, preset, options))

    return persistently(database, job)
