"""Of each exposure, the last version at a path that has it is the one that counts.

A version has an earlier exposure if it has that station and time, or has its positions under
another time or station. Lines that wait for their station count as rows, on both sides. What no
later version has stays live, with a warning if it may be a mistake.
"""

from typing import NamedTuple

import numpy as np

from heliolinc_db.jobs.ingest.matching import (
    REMEASURED_ARCSEC,
    Flags,
    Matches,
    NewVersion,
    count_in_group,
    groups,
)
from heliolinc_db.linking.tracklets.stationary import WIDEST_RAD
from heliolinc_db.progress import log
from heliolinc_db.ragged import Ints, elements_of_runs, joined, starts_of
from heliolinc_db.sky.constants import ARCSEC
from heliolinc_db.store.core.connection import Connection
from heliolinc_db.store.observations import files, versions
from heliolinc_db.store.observations.versions import NO_RUNS, ROW, Rows, Runs
from heliolinc_db.wording import counted

# A path that is overwritten each night has years of versions. The last is compared whole, and so is
# each that shares a night with the new one, or whose sample looks corrected.
SAMPLED_ROWS = 200_000  # of all earlier versions together
_SAMPLED_RUN = 32  # consecutive rows, which are mostly of one exposure
_FEWEST_RUNS = 8  # of each version
_RECENT_VERSIONS = 3  # All that these have lost is looked for, and not only what is linked.


class Correction(NamedTuple):
    n_replaced: int
    n_updated: int
    doubtful_file_ids: list[int]


class _Verdict(NamedTuple):
    """On the rows of earlier versions that the new one does not repeat."""

    rows: Rows
    matches: Matches
    replaced: Flags
    maybe_redated: Flags


def replace_earlier(
    connection: Connection, file_id: int, earlier: list[int], name: str, *, by_exposure: bool
) -> Correction:
    """Call once the file and its rejects are stored.

    Without `by_exposure`, two pieces of one exposure that share no source both stay.
    """
    repeated = versions.take_over_repeats(connection, file_id, earlier)
    n_updated = versions.settle_copies(connection, file_id)  # The rule compares its own values.
    runs = versions.held_runs(connection, earlier)
    waiting = versions.read_waiting(connection, earlier)
    new = _read_version(connection, file_id, repeated) if len(runs) + len(waiting) else None
    replaced = np.empty(0, ROW)
    doubtful = []
    if new:
        verdict = _compare(connection, new, runs, waiting, earlier[-1], by_exposure)
        replaced = verdict.rows[verdict.replaced]
        doubtful = _report(name, new, verdict)
    count = versions.supersede(connection, earlier, replaced)
    bereft = [file_id, *earlier[-_RECENT_VERSIONS:], *np.unique(replaced["version"]).tolist()]
    pass_on_identities(connection, file_id, bereft, earlier, new)
    return Correction(count, n_updated, doubtful)


def pass_on_identities(
    connection: Connection,
    file_id: int,
    bereft: list[int],
    earlier: list[int],
    new: NewVersion | None = None,
    among: Ints | None = None,
) -> Ints:
    """Find the file's corrections of what has left play, so that ids and vetoes follow them.

    `bereft` and `earlier` are as `versions.read_orphans` takes them. With `among`, only those of
    the file's observations are looked at. Returns the ids that now have a successor.
    """
    orphans = versions.read_orphans(connection, bereft, earlier)
    ids = orphans["observation_id"]
    if not len(ids):
        return ids
    if among is not None:
        new = NewVersion(versions.read_rows(connection, among)) if len(among) else None
    elif new is None:
        new = _read_version(connection, file_id)
    if new is None:
        return ids[:0]
    heirs = new.heirs(orphans)
    heir_ids = np.where(heirs >= 0, new.rows["observation_id"][heirs], 0)
    known = heir_ids > 0
    versions.record_successors(connection, ids[known], heir_ids[known])
    return ids[known]


def pass_on_from_withdrawn(connection: Connection, file_ids: list[int]) -> None:
    """Their corrections may be stored already, as the next or last version or the newest file."""
    later = versions.later_than(connection, file_ids)
    for file_id in dict.fromkeys(later[-1:] + later[:1]):
        pass_on_identities(connection, file_id, file_ids, [])
    if (newest := files.newest_in_use(connection) or 0) > min(file_ids):
        pass_on_identities(connection, newest, [], [])


def drop_replaced_rejects(connection: Connection, file_ids: list[int]) -> None:
    """Call before these files' rejects are stored. Earlier releases let replaced ones wait."""
    for later in versions.later_than(connection, file_ids):
        waiting = versions.read_waiting(connection, versions.earlier_than(connection, later))
        if len(waiting) and (new := _read_version(connection, later)):
            replaced = _judge(new, waiting, by_exposure=False).replaced
            versions.replace_rejects(connection, waiting[replaced])


def _read_version(
    connection: Connection, file_id: int, repeated: Runs = NO_RUNS
) -> NewVersion | None:
    waiting = versions.read_waiting(connection, [file_id])
    waiting["version"] = 0
    rows = joined([versions.read_contents(connection, file_id, repeated), waiting], ROW)
    return NewVersion(rows) if len(rows) else None


def _judge(new: NewVersion, old: Rows, *, by_exposure: bool) -> _Verdict:
    """The rule."""
    found = new.matches(old)
    exposure = groups(old["version"], old["station"], old["mjd_utc"])
    size = np.bincount(exposure)[exposure]

    is_remeasured = found.remeasured >= 0
    smaller = np.minimum(size, new.exposure_sizes[found.remeasured])
    corrected = is_remeasured & (2 * count_in_group(exposure, is_remeasured) > smaller)
    corrected |= new.has_exposure(old) if by_exposure else new.repeats_exposure(old)

    # Another night of one field has the same stars, but each night has sources of its own too.
    is_unmoved = found.unmoved >= 0
    n_unmoved = count_in_group(exposure, is_unmoved)
    adds_nothing = n_unmoved >= new.exposure_sizes[found.unmoved]
    redated = is_unmoved & ((n_unmoved == size) | (adds_nothing & (2 * n_unmoved > size)))

    replaced = count_in_group(exposure, corrected | redated) > 0
    maybe_redated = np.zeros(len(old), bool)
    maybe_redated[~replaced] = new.resembles(old[~replaced], found.nearby[~replaced])
    return _Verdict(old, found, replaced, maybe_redated)


def _compare(
    connection: Connection, new: NewVersion, runs: Runs, waiting: Rows, last: int, by_exposure: bool
) -> _Verdict:
    """Read the earlier versions, in full wherever the new one bears on them."""
    whole = {last, *versions.holders_on_nights(connection, runs, new.rows)}
    while True:
        sample = _sample(runs, whole)
        old = joined([versions.read_runs(connection, sample), waiting], ROW)
        verdict = _judge(new, old, by_exposure=by_exposure)
        concerned = set(old["version"][verdict.replaced | verdict.maybe_redated].tolist())
        if concerned <= whole or _size(sample) == _size(runs):
            return verdict
        whole |= concerned


def _size(runs: Runs) -> int:
    return int((runs["stop"] - runs["start"]).sum())


def _sample(runs: Runs, whole: set[int]) -> Runs:
    """All of some versions, and of each other a share of SAMPLED_ROWS, evenly spread."""
    holders = np.unique(runs["version"]).tolist()
    parts = []
    for holder in holders:
        own = runs[runs["version"] == holder]
        n_runs = max(SAMPLED_ROWS // (len(holders) * _SAMPLED_RUN), _FEWEST_RUNS)
        if holder not in whole and _size(own) > n_runs * _SAMPLED_RUN:
            own = _spread(own, n_runs)
        parts.append(own)
    return joined(parts, runs.dtype)


def _spread(runs: Runs, n_runs: int) -> Runs:
    starts = starts_of(runs["stop"] - runs["start"])
    firsts = np.linspace(0, starts[-1] - _SAMPLED_RUN, n_runs).astype(np.int64)
    places: Ints = elements_of_runs(firsts, np.full(n_runs, _SAMPLED_RUN))
    run = np.searchsorted(starts, places, side="right") - 1
    chosen = runs[run]
    chosen["start"] += places - starts[run]
    chosen["stop"] = chosen["start"] + 1
    return chosen


def _report(name: str, new: NewVersion, verdict: _Verdict) -> list[int]:
    """Warn of each earlier version whose remains may be a mistake, and return their ids."""
    old = verdict.rows
    stays = ~verdict.replaced
    is_timely = new.has_exposure(old)
    # A window that rolls on leaves only what is older than all of it.
    is_passed_over = old["mjd_utc"] > new.rows["mjd_utc"].min()
    is_passed_over |= np.isin(old["version"], old["version"][verdict.replaced & ~is_timely])
    is_revised = np.isin(old["version"], old["version"][verdict.replaced | is_timely])
    is_revised |= np.isin(old["version"], new.rows["version"])
    doubts = {
        f"within {REMEASURED_ARCSEC:g}\" of this one's at another time or station. If this is "
        "a new night, they are stationary sources; if it corrects that version's date": (
            verdict.maybe_redated
        ),
        "not in this one, which has others of that version. If this one is only a part, all "
        "is well; if it is the whole": stays & is_revised & (is_passed_over | is_timely),
    }
    doubtful: list[int] = []
    words = "observation of an earlier version is", "observations of an earlier version are"
    for doubt, rows in doubts.items():
        for file_id in np.setdiff1d(old["version"][rows], doubtful).tolist():
            own = old["version"] == file_id
            log.warning(
                "%s: %s %s, run `heliolinc-db withdraw %d`, which takes out the %s of it",
                name, counted(np.count_nonzero(own & rows), *words), doubt, file_id,
                counted(np.count_nonzero(own & stays), "that remains", "that remain"),
            )  # fmt: skip
            doubtful.append(file_id)
    recurs = stays & (verdict.matches.apart_arcsec < WIDEST_RAD / ARCSEC)
    if (recurs & ~np.isin(old["version"], doubtful)).any():
        log.info("%s: it is taken for a new night, with some stars of an earlier version", name)
    return doubtful
