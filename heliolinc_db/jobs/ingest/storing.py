"""Moves observations from a reader, through the spool, into the tables."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from heliolinc_db.formats import batches
from heliolinc_db.formats.batches import Batch, Columns
from heliolinc_db.formats.inspection import Contents
from heliolinc_db.formats.linked import is_linkage_name
from heliolinc_db.jobs.ingest.duplicates import first_copies, stored_copies
from heliolinc_db.jobs.ingest.in_hand import InHand
from heliolinc_db.jobs.ingest.spool import GROUP_ROWS, Spool
from heliolinc_db.progress import Progress, log
from heliolinc_db.ragged import Ints, run_starts
from heliolinc_db.sky.directions import unit_vectors
from heliolinc_db.sky.lunations import lunation_of_night
from heliolinc_db.sky.pixels import healpix_of
from heliolinc_db.store.core.connection import Connection, reserve_ids
from heliolinc_db.store.core.indexes import build_missing_keys, first_filling
from heliolinc_db.store.core.partitions import ensure_partitions
from heliolinc_db.store.observations import files, versions
from heliolinc_db.store.observations.duplicates import stored_nights, stored_observations
from heliolinc_db.store.observations.files import insert_observations
from heliolinc_db.store.observations.nights import lock_nights, record_new_observations

UNHELD_REASONS = ("withdrawn", "replaced", "left")
"""No file holds such an observation, so one that brings it again stores it anew."""


@dataclass
class FileSummary:
    name: str
    format: str = ""
    file_id: int | None = None
    stored: int = 0
    duplicates: int = 0
    rejected: int = 0
    skipped: dict[str, int] = field(default_factory=dict)
    """Lines that hold no position to link, by kind: radar, offset, superseded or text."""
    changed: dict[str, int] = field(default_factory=dict)
    """Since the last ingest: rows that left a snapshot, or a replica's that were deleted,
    identified or returned."""
    already_ingested: bool = False
    withdrawn: bool = False
    error: str | None = None
    """Why the file was refused. Nothing of it was stored."""
    replaced: int = 0
    """Observations of an earlier version of the file that this one took out of play."""
    updated: int = 0
    """Duplicates that brought better or corrected values."""
    contents: Contents = field(default_factory=Contents)
    """The columns that were used and unused, the span of dates, and the rows that take no part."""
    doubtful_file_ids: list[int] = field(default_factory=list)
    """Earlier versions that stay live though this one may correct them. A warning says why."""


def fill(spool: Spool, source_batches: Iterable[Batch], name: str) -> None:
    with Progress(f"reading {name}") as progress:
        for batch in source_batches:
            spool.add(batch)
            progress.advance(len(batch))
    for reject in spool.first_rejects:
        log.warning("%s, line %d: %s", name, reject.line_number, reject.reason)


@contextlib.contextmanager
def storing(connection: Connection, spool: Spool, *, alone: bool = True) -> Iterator[None]:
    """The transaction in which to store a spool, with room made for it.

    Unless it is `alone`, other work units are storing files too, and it leaves the indexes be.
    """
    ensure_partitions(connection, spool.expected_rows(), spool.by_pixel)
    filled = ["observations"] if alone else []
    with first_filling(connection, filled, len(spool)), connection.transaction():
        lock_nights(connection, spool.nights())
        yield


def store_spool(
    connection: Connection,
    spool: Spool,
    summary: FileSummary,
    ignored_reasons: Sequence[str] = UNHELD_REASONS,
    on_stored: Callable[[Columns, Ints], None] | None = None,
    correct: Callable[[], None] | None = None,
    in_hand: InHand | None = None,
) -> FileSummary:
    """Call in the file's transaction. `on_stored` gets rows, and the observation that each is.

    A stored observation that is set aside for one of `ignored_reasons` makes no duplicate. If the
    file has earlier versions, `correct` replaces them and settles the copies.
    """
    assert summary.file_id is not None
    needs_screening = False
    with Progress(f"storing {summary.name}", len(spool)) as progress:
        for columns in spool.groups():
            ids, n_new = _store_nights(
                connection, columns, summary.file_id, ignored_reasons, in_hand
            )
            summary.stored += n_new
            needs_screening |= "is_negative" in columns or "reliability" in columns
            if on_stored:
                on_stored(columns, ids)
            progress.advance(len(ids))
    build_missing_keys(connection)
    if spool.n_rejects:
        files.add_rejects(connection, summary.file_id, spool.rejects())
    if correct:
        correct()
    elif summary.stored < len(spool):
        summary.updated = versions.settle_copies(connection, summary.file_id)
    if needs_screening:
        versions.screen(connection, summary.file_id)
    summary.duplicates, summary.rejected = len(spool) - summary.stored, spool.n_rejects
    summary.skipped = dict(spool.skipped)
    return summary


def _store_nights(
    connection: Connection,
    columns: Columns,
    file_id: int,
    ignored_reasons: Sequence[str],
    in_hand: InHand | None,
) -> tuple[Ints, int]:
    """The observation that each row is, and how many of them are new."""
    originals, back = np.unique(first_copies(columns), return_inverse=True)
    if len(originals) < len(back):
        columns = batches.take(columns, originals)
    ids, predecessors = _stored_ids(connection, columns, ignored_reasons)
    new = ids < 0
    if not new.all():
        files.add_repeats(connection, file_id, ids[~new])
        copies = _as_stored(batches.take(columns, ~new), ids[~new], file_id)
        if "trksub" in copies:  # One of our own exports has come back.
            copies["trksub"] = np.where(is_linkage_name(copies["trksub"]), b"", copies["trksub"])
        versions.add_copies(connection, file_id, copies)
    if n_new := int(new.sum()):
        ids[new] = reserve_ids(connection, "observation_ids", n_new) + np.arange(n_new)
        columns = columns if new.all() else batches.take(columns, new)
        columns = _as_stored(columns, ids[new], file_id)
        insert_observations(connection, columns)
        if in_hand:
            in_hand.add(columns)
        record_new_observations(connection, columns["station"], columns["night"])
        returned = new & (predecessors >= 0)
        versions.record_successors(connection, predecessors[returned], ids[returned])
    versions.add_contents(connection, file_id, ids)
    return ids[back], n_new


def _stored_ids(
    connection: Connection, columns: Columns, ignored_reasons: Sequence[str]
) -> tuple[Ints, Ints]:
    """For each row, the live observation that it is, and one that it was; or -1.

    A few rows may touch many busy nights, so those are fetched a group at a time.
    """
    live, former = np.full((2, batches.length(columns)), -1)
    nights = stored_nights(connection, columns["station"], columns["night"])
    if len(nights):
        groups = (np.cumsum(nights["n_observations"]) - nights["n_observations"]) // GROUP_ROWS
        for some in np.split(nights, run_starts(groups)[1:-1]):
            rows = slice(*np.searchsorted(columns["night"], some["night"][[0, -1]] + [0, 1]))
            stored = stored_observations(connection, some)
            gone = np.isin(stored["reason"], np.array(ignored_reasons, "S"))
            for ids, among in ((live, ~gone), (former, gone & (stored["successor_id"] < 0))):
                found = stored_copies(batches.take(columns, rows), stored[among])
                ids[rows] = np.maximum(ids[rows], found)
    return live, former


def _as_stored(columns: Columns, ids: Ints, file_id: int) -> Columns:
    obs_id = batches.column(columns, "obs_id")
    if (unnamed := obs_id == b"").any():
        obs_id = np.where(unnamed, ids.astype(f"S{len(str(ids.max()))}"), obs_id)
    return columns | {
        "observation_id": ids,
        "obs_id": obs_id,
        "file_id": np.array(file_id),
        "lunation": lunation_of_night(columns["night"]),
        "healpix": healpix_of(unit_vectors(columns["ra_deg"], columns["dec_deg"])),
    }
