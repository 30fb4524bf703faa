"""Sources that are published whole, as the Isolated Tracklet File is.

Each row is hashed as it is read, and only those whose hashes are new go on to be stored. The new
file then takes over what its predecessor held, less the rows whose hashes did not come.
"""

import functools
import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heliolinc_db.errors import UserError
from heliolinc_db.formats import batches
from heliolinc_db.formats.batches import Batch, Columns
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.formats.inspection import Inspection
from heliolinc_db.formats.options import ReadOptions
from heliolinc_db.formats.reading import read_observations
from heliolinc_db.jobs.ingest.corrections import pass_on_identities
from heliolinc_db.jobs.ingest.departures import Departures
from heliolinc_db.jobs.ingest.files import check_unchanged, revisit
from heliolinc_db.jobs.ingest.spool import Spool
from heliolinc_db.jobs.ingest.storing import FileSummary, fill, store_spool, storing
from heliolinc_db.progress import log
from heliolinc_db.ragged import Ints, joined, lookup
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations import files, snapshots, versions
from heliolinc_db.store.observations.nights import Nights
from heliolinc_db.store.observations.snapshots import KNOWN, Known
from heliolinc_db.store.observations.stations import read_stations
from heliolinc_db.wording import counted

_HASHED = ("mjd_utc", "ra_deg", "dec_deg", "station", *batches.NUMBERS, *batches.TEXTS)
_SLIGHT_CHANGE = 0.01  # of the rows. A pilot link measures errors to a few per cent.


class Snapshot(NamedTuple):
    """What makes a file the whole of a source."""

    name: str
    allow_shrink: bool = False


def check_name(name: str) -> None:
    if not re.fullmatch(r"[^\W\d][\w.-]{0,63}", name):
        raise UserError(
            f"{name!r} cannot name a snapshot: write up to 64 letters, digits, dots and dashes, "
            "with a letter first, as in `--snapshot itf FILE`"
        )


class _Sieve:
    """Holds back the rows that the last snapshot had, and notes which of those have come."""

    def __init__(self, known: Known, held: Ints, options: ReadOptions) -> None:
        self._digests = np.ascontiguousarray(known["digest"])
        self._ids = known["observation_id"]
        self._is_held = lookup(held, self._ids) >= 0  # None is, if its file was withdrawn.
        self._has_come = np.zeros(len(known), bool)
        self._salt = json.dumps(options.that_change_values(), sort_keys=True, default=str)
        self._added: list[Known] = []
        self.n_unchanged = 0

    def changed_rows(self, found: Iterable[Batch]) -> Iterator[Batch]:
        for batch in found:
            if len(batch) and len(self._digests):
                digests = row_digests(batch.columns, self._salt)
                order = np.argsort(digests)  # A search in order stays within the cache.
                place = np.empty_like(order)
                place[order] = np.searchsorted(self._digests[:-1], digests[order])
                unchanged = (self._digests[place] == digests) & self._is_held[place]
                self._has_come[place[unchanged]] = True
                self.n_unchanged += int(unchanged.sum())
                batch.columns = batches.take(batch.columns, np.flatnonzero(~unchanged))
            yield batch

    def note_stored(self, columns: Columns, observation_ids: Ints) -> None:
        rows = np.empty(len(observation_ids), KNOWN)
        rows["digest"] = row_digests(columns, self._salt)
        rows["observation_id"] = observation_ids
        self._added.append(rows)

    def added(self) -> Known:
        return joined(self._added, KNOWN)

    def gone_digests(self) -> Ints:
        return self._digests[~self._has_come]

    def not_unchanged(self, observation_ids: Ints) -> Ints:
        return observation_ids[lookup(self._ids[self._has_come], observation_ids) < 0]


def store_snapshot(
    connection: Connection, source: Source, options: ReadOptions, snapshot: Snapshot, *, again: bool
) -> FileSummary:
    """Call as the sole writer."""
    before = source.stamp()
    sha256 = source.sha256()
    known = files.file_with_checksum(connection, sha256)
    last = snapshots.latest(connection, snapshot.name)
    if known and not again and (known.withdrawn or (last and last.file_id == known.file_id)):
        return revisit(connection, source.name, known)
    held = versions.held_ids(connection, last.file_id if last else 0)
    sieve = _Sieve(snapshots.known_rows(connection, last.snapshot_id if last else 0), held, options)
    stations = read_stations(connection)
    reading = read_observations(source, options, stations)
    inspection = Inspection(source.name, options, stations)
    with Spool(stations) as spool:
        fill(spool, sieve.changed_rows(inspection.of(reading.batches)), source.name)
        check_unchanged(source, before)
        changed = sieve.not_unchanged(held)
        guard = functools.partial(_guard, connection, source, snapshot, held)
        guard(changed, n_unstored=len(spool))
        with storing(connection, spool):
            departures = Departures(connection, "left")
            chosen = options.that_change_values()
            file_id = files.add_file(connection, source.origin, sha256, reading.format, chosen)
            read_before = sieve.not_unchanged(versions.held_ids(connection, file_id))
            summary = FileSummary(
                source.name, reading.format, file_id, contents=inspection.contents
            )
            store_spool(connection, spool, summary, on_stored=sieve.note_stored)
            added = sieve.added()
            stored = added["observation_id"]
            n_left = snapshots.release(connection, file_id, np.setdiff1d(read_before, stored))
            bereft = [file_id]
            if last and last.file_id != file_id:
                n_left += _succeed(connection, file_id, last, changed)
                bereft.append(last.file_id)
            summary.updated += snapshots.settle_copies(connection, changed)
            corrected = pass_on_identities(connection, file_id, bereft, [], among=stored)
            gone = np.setdiff1d(changed, stored)
            left = np.setdiff1d(gone, corrected)
            guard(left, n_unstored=0)
            departures.follow(left, stored, np.append(changed, stored))
            snapshot_id = snapshots.make_latest(connection, snapshot.name, file_id)
            snapshots.change_rows(connection, snapshot_id, sieve.gone_digests(), added)
    for other_id, count in snapshots.other_holders(connection, file_id, source.origin, gone):
        log.warning(
            "%s: it lacks %s, kept live by file %d: if that is "
            "an older copy of %s, run `heliolinc-db withdraw %d`",
            source.name, counted(count, "observation"), other_id, snapshot.name, other_id,
        )  # fmt: skip
    summary.duplicates += sieve.n_unchanged
    summary.changed = {"left": n_left} if n_left else {}
    return summary


def _succeed(connection: Connection, file_id: int, last: snapshots.Snapshot, changed: Ints) -> int:
    """The file takes the last one's place. Returns how many observations leave play."""
    snapshots.inherit(connection, file_id, last.file_id, changed)
    if last.is_shared:
        return 0
    versions.replace_rejects(connection, versions.read_waiting(connection, [last.file_id]))
    return snapshots.release(connection, last.file_id)


def _guard(
    connection: Connection,
    source: Source,
    snapshot: Snapshot,
    held: Ints,
    gone: Ints,
    n_unstored: int,
) -> None:
    """Refuse to remove over half of both the observations and the tracklets.

    Each row that is yet to be stored may turn out to be the correction of one that has gone.
    """
    n_removed = len(gone) - n_unstored
    if snapshot.allow_shrink or 2 * n_removed <= len(held):
        return
    n_tracklets_removed = snapshots.count_tracklets(connection, gone) - n_unstored
    if 2 * n_tracklets_removed > snapshots.count_tracklets(connection, held):
        raise source.error(
            f"it would remove over half of {snapshot.name}: at least {n_removed:,} of "
            f"{len(held):,} observations. If it is neither cut short nor another source's, store "
            f"it with `ingest --snapshot {snapshot.name} --allow-shrink`"
        )


def settled_lunations(summaries: list[FileSummary], before: Nights, after: Nights) -> Ints:
    """Those whose errors these snapshots have changed too little to be worth a pilot link.

    A few tracklets leave every year of an archive each day, and each lunation would cost seconds.
    """
    n_changed = sum(one.stored + one.updated + one.changed.get("left", 0) for one in summaries)
    if n_changed > _SLIGHT_CHANGE * sum(one.duplicates for one in summaries):
        return np.zeros(0, np.int64)
    lunations = np.unique(after["lunation"]).astype(np.int64)
    old, new = (
        np.bincount(lookup(lunations, nights["lunation"]), nights["n_observations"], len(lunations))
        for nights in (before, after)
    )
    was_changed = np.isin(lunations, before["lunation"][~before["tracklets_formed"]])
    return lunations[(new - old <= _SLIGHT_CHANGE * old) & ~was_changed]


def row_digests(columns: Columns, salt: str) -> Ints:
    """A 64-bit hash of each row's values, whatever its line and the other rows of its batch.

    It is a sum over 8-byte words, in which a missing value and the padding of text count as 0.
    """
    total = np.zeros(batches.length(columns), np.uint64)
    for name in _HASHED:
        if name in columns:
            words = _words(columns[name])
            keys = hashlib.shake_128(f"{name} {salt}".encode()).digest(8 * words.shape[1])
            words *= np.frombuffer(keys, "<u8") | np.uint64(1)
            for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
                words ^= words >> np.uint64(shift)
                words *= np.uint64(factor)
            words ^= words >> np.uint64(31)
            total += np.einsum("ij->i", words)
    return total.view(np.int64)


def _words(values: NDArray[np.generic]) -> NDArray[np.uint64]:
    """A new matrix with a row for each value."""
    if values.dtype.kind == "S":
        n_words = -(-values.itemsize // 8)
        return values.astype(f"S{8 * n_words}").view("<u8").reshape(-1, n_words)
    numbers = values.astype("<f8")
    words = ~numbers.view("<u8")  # So 0.0 is not the word 0.
    words[np.isnan(numbers)] = 0
    return (words ^ (words >> np.uint64(32)))[:, None]
