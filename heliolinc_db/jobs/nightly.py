"""The job for cron: ingest a folder's new files, and link what has changed."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.jobs.alerts.delivery import command_words, deliver
from heliolinc_db.jobs.dask_pool import open_pool
from heliolinc_db.jobs.ingest.inbox import copies_matching, look_in, path_key, stamp_of
from heliolinc_db.jobs.ingest.run import ingest, retry_rejects
from heliolinc_db.jobs.ingest.snapshots import Snapshot, check_name
from heliolinc_db.jobs.ingest.storing import FileSummary
from heliolinc_db.jobs.link.run import LinkOptions, LinkSummary, link_in
from heliolinc_db.jobs.retry import persistently
from heliolinc_db.linking.preset import Preset
from heliolinc_db.progress import log
from heliolinc_db.store.core.connection import Connection, sole_writer
from heliolinc_db.store.linkages.alerts import Alert
from heliolinc_db.store.observations.inbox import record_stamp, stored_stamps
from heliolinc_db.store.server.database import Database
from heliolinc_db.store.server.pruning import Retention, prune


@dataclass(frozen=True)
class NightlySummary:
    files: list[FileSummary]
    unfinished: list[Path]  # still being written, and left for the next run
    linking: LinkSummary
    pruned: dict[str, int] | None = None  # rows deleted, by table
    alerts: list[Alert] = field(default_factory=list)  # that it raised, the gravest first
    undelivered_alerts: int = 0  # that the command failed to take


def nightly(
    database: Database,
    folder: Path,
    quiet_seconds: float,
    reading: ReadOptions,
    preset: Preset,
    options: LinkOptions,
    snapshots: Mapping[str, str],
    retention: Retention | None,
    on_alert: str | Sequence[str] | None = None,
) -> NightlySummary:
    """`snapshots` has, for each source that is published whole, a pattern for its files.

    With a `retention`, a night that has linked something ends by pruning. The command `on_alert`
    runs before that, and while no lock is held, so it may use the database.
    """
    words = None if on_alert is None else command_words(on_alert)
    for name in snapshots:
        check_name(name)
    files: list[FileSummary] = []  # These two outlast a lost connection.
    alerts: list[Alert] = []

    def job(connection: Connection) -> NightlySummary:
        with (
            sole_writer(connection, wait=options.wait),
            open_pool(connection, database, options.scheduler, options.workers) as pool,
        ):
            copies = {name: copies_matching(folder, text) for name, text in snapshots.items()}
            done = stored_stamps(connection)
            inbox = look_in(folder, done, quiet_seconds, reading, copies.values())
            whole = _ready_snapshots(copies, inbox.ready, snapshots)
            read = ingest(
                connection,
                [path for path in inbox.ready if path not in dict(whole)],
                reading,
                pool=pool,
                keep_going=True,
                so_far=files,
                by_exposure=True,
                snapshots=whole,
            )
            for path, stamp in inbox.ready.items():
                errors = [one for one in read if one.error and one.name.startswith(str(path))]
                if stamp_of(path) != stamp:  # Its writer had only paused.
                    inbox.unfinished.append(path)
                    read = [one for one in read if one not in errors]
                elif not errors:
                    record_stamp(connection, path_key(path), stamp)
            files[:] = read + retry_rejects(connection)
            linking = link_in(pool, preset, options)
        alerts.extend(linking.alerts)
        undelivered = deliver(connection, words) if words else 0
        pruned = prune(connection, retention).rows if retention and linking.run_id else None
        return NightlySummary(files, inbox.unfinished, linking, pruned, alerts, undelivered)

    return persistently(database, job)


def _ready_snapshots(
    copies: Mapping[str, list[Path]], ready: Container[Path], patterns: Mapping[str, str]
) -> list[tuple[Path, Snapshot]]:
    for name in (name for name, paths in copies.items() if not paths):
        log.warning("no file matches %s, so the snapshot %s stays as it is", patterns[name], name)
    newest = [(paths[-1], Snapshot(name)) for name, paths in copies.items() if paths]
    return [(path, snapshot) for path, snapshot in newest if path in ready]
